// Bundles the command, the runner and the library into dist/.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { packageFiles, slimMap, textFile } from './build-package.mjs';
import { pricesFile } from './build-prices.mjs';
import { warmServer } from './build-warm.mjs';

export const common = {
  absWorkingDir: fileURLToPath(new URL('..', import.meta.url)),
  outdir: 'dist',
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  mainFields: ['module', 'main'],
  minify: true,
  // src/system/stack.ts reads the maps.
  sourcemap: 'external',
  sourcesContent: false,
  write: false,
  metafile: true,
  alias: { '@modelcontextprotocol/server/_shims': './src/mcp/sdk-shims.ts' },
  // Bundled CommonJS packages call require for Node's own modules.
  banner: {
    js: "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);",
  },
};

/** A bundle for src/system/bundle.ts: one function, in ASCII, with its digest on the last line. */
async function cachedBundle(name, entry) {
  const result = await build({
    ...common,
    entryPoints: { [name]: entry },
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': 'bundleUrl' },
    legalComments: 'none',
    // The escapes added below shift the columns of their line away from the source map, so lines are kept short.
    lineLimit: 500,
    banner: { js: '(function(module,require,bundleUrl){"use strict";' },
    footer: { js: '})' },
  });
  const [map, { path, text: code }] = result.outputFiles;
  // esbuild escapes other characters everywhere but in regular expressions.
  const ascii = code.replace(/[\u0080-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
  const digest = createHash('sha256').update(ascii).digest('hex').slice(0, 16);
  const outputFiles = [
    textFile(map.path, JSON.stringify({ ...JSON.parse(map.text), x_digest: digest })),
    textFile(path, `${ascii}//${digest}\n`),
  ];
  return { ...result, outputFiles };
}

/** The sandbox library's helper program for Linux on one architecture. */
function seccompHelper(arch) {
  const source = `${common.absWorkingDir}node_modules/@anthropic-ai/sandbox-runtime/vendor/seccomp/${arch}/apply-seccomp`;
  return { path: `${common.absWorkingDir}dist/seccomp/${arch}/apply-seccomp`, contents: readFileSync(source) };
}

const builds = await Promise.all([
  // Split, so that each command loads only what it needs.
  build({
    ...common,
    entryPoints: { dispatch: 'src/cli/main.ts' },
    splitting: true,
    chunkNames: 'chunks/[name]-[hash]',
  }),
  // One file, so that a host's server starts quickly, and goes on when the package is upgraded.
  cachedBundle('server', 'src/mcp/stdio.ts'),
  // One file, so that a running task has all its code in memory when the package is upgraded.
  cachedBundle('runner', 'src/runner/main.ts'),
  // The sandbox library is large, so a runner loads it at its first confined command.
  cachedBundle('sandbox', 'src/sandbox/runtime.ts'),
  // src/system/package.ts loads this for the first command that needs it.
  cachedBundle('execa', 'execa'),
  { outputFiles: ['x64', 'arm64'].map(seccompHelper) },
  build({ ...common, entryPoints: { runner: 'src/runner/start.ts', hook: 'src/runner/hook-main.ts' } }),
  // Started only for a task of a pool.
  build({ ...common, entryPoints: { relay: 'src/pool/relay-main.ts' } }),
  // pi loads this file into its own process.
  build({ ...common, entryPoints: { 'pi-extension': 'src/agents/pi/extension.ts' } }),
  // OpenCode loads this one.
  build({ ...common, entryPoints: { 'opencode-plugin': 'src/agents/acp/profiles/opencode/plugin.ts' } }),
  // ACP agents start this as the MCP server of ask_user.
  build({ ...common, entryPoints: { 'acp-bridge': 'src/agents/acp/bridge.ts' } }),
  // The library's types name zod's, so it uses the installed copy.
  build({ ...common, entryPoints: { index: 'src/index.ts' }, external: ['zod'] }),
  build({
    ...common,
    entryPoints: ['main.tsx', 'main.css', 'index.html', 'icon.svg'].map((name) => `src/board/page/${name}`),
    outdir: 'dist/board',
    platform: 'browser',
    target: 'es2022',
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner: {},
    sourcemap: false,
  }),
  pricesFile().then((text) => ({ outputFiles: [textFile(`${common.absWorkingDir}dist/prices.json`, text)] })),
]);

// Files are replaced whole and chunks first, so a server or task that runs from this checkout survives a rebuild.
const isChunk = (file) => file.path.includes('/chunks/');
const isProgram = (file) => file.path.includes('/seccomp/') || file.text.startsWith('#!');
const outputs = builds.flatMap((result) => result.outputFiles);
const files = [...outputs.map((file) => (file.path.endsWith('.map') ? slimMap(file) : file)), ...packageFiles(builds)];
const digests = files.filter(({ path }) => path.endsWith('.cjs')).map(({ text }) => text.slice(-17, -1));
const compiled = `${common.absWorkingDir}dist/compiled`;
for (const name of existsSync(compiled) ? readdirSync(compiled) : []) {
  if (!digests.some((digest) => name.startsWith(digest))) rmSync(`${compiled}/${name}`, { force: true });
}
for (const file of files.sort((a, b) => isChunk(b) - isChunk(a))) {
  if (isChunk(file) && file.path.endsWith('.js') && existsSync(file.path)) continue;
  mkdirSync(dirname(file.path), { recursive: true });
  writeFileSync(`${file.path}.${process.pid}`, file.contents, { mode: isProgram(file) ? 0o755 : 0o644 });
  renameSync(`${file.path}.${process.pid}`, file.path);
}
const serverDigest = files.find(({ path }) => path.endsWith('server.cjs')).text.slice(-17, -1);
if (!existsSync(`${compiled}/${serverDigest}-${process.version}-${process.arch}.bin`))
  warmServer(`${common.absWorkingDir}dist/dispatch.js`);
