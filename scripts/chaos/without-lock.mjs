// A copy of the server and the runner whose lock keeps nobody out, to show that the checker can fail.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { REPO } from '../../test/support/sandbox.mjs';
import { common } from '../build.mjs';

const NO_LOCK = `export const withLockSync = (folder, work) => work();
export const withLock = async (folder, work) => work();
export const withLockIfFree = (folder, work) => (work(), true);`;
const ENTRIES = {
  server: "import { serveOnStdio } from './src/mcp/stdio.ts'; serveOnStdio({ cwd: process.cwd(), env: process.env });",
  runner: "import './src/runner/main.ts';",
};

/** Builds them in `folder`, and gives the path of the server. */
export async function buildWithoutLock(folder) {
  for (const path of ['package.json', 'prompts', 'skills', 'dist/prices.json']) {
    cpSync(join(REPO, path), join(folder, path), { recursive: true });
  }
  const setup = (bundler) => bundler.onLoad({ filter: /src\/system\/lock\.ts$/ }, () => ({ contents: NO_LOCK }));
  for (const [name, contents] of Object.entries(ENTRIES)) {
    await build({
      ...common,
      stdin: { contents, resolveDir: REPO },
      outdir: undefined,
      outfile: join(folder, 'dist', `${name}.js`),
      write: true,
      plugins: [{ name: 'without-lock', setup }],
    });
  }
  return join(folder, 'dist', 'server.js');
}
