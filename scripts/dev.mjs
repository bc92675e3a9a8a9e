// Runs `npm run build`, and runs it again whenever a file that the build reads changes. Ctrl-C stops it.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const REPO = fileURLToPath(new URL('..', import.meta.url));
// prompts/ and skills/ are read at run time, so a change to them needs no build.
const FOLDERS = ['src', 'scripts'];
const FILES = ['package.json', 'package-lock.json', 'tsconfig.json'];
const POLL_MS = 300;

/** An editor's swap and backup files, which change while a person types. */
const isEditorFile = (path) => /(^|\/)[.#]|~$/.test(path);

/**
 * Text that differs once an input of the build is edited, added or removed. Undefined if a file or folder vanished
 * during the scan. Inputs are polled because Node 20's recursive fs.watch on Linux loses a file that an editor saves
 * by renaming another over it.
 */
function fingerprint() {
  try {
    const inFolders = FOLDERS.flatMap((folder) =>
      readdirSync(join(REPO, folder), { recursive: true }).map((path) => join(folder, path)),
    );
    return [...FILES, ...inFolders]
      .filter((path) => !isEditorFile(path))
      .flatMap((path) => {
        const stats = statSync(join(REPO, path), { throwIfNoEntry: false });
        return stats?.isFile() ? `${path} ${stats.size} ${stats.ctimeMs}` : [];
      })
      .join('\n');
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return undefined;
  }
}

/** Each build is a new process, so that a change to the build's own scripts takes effect. */
function build() {
  const started = performance.now();
  const { status, error } = spawnSync('npm', ['run', '--silent', 'build'], { cwd: REPO, stdio: 'inherit' });
  if (error) throw error;
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  console.log(`${status === 0 ? `Built dist/ in ${seconds} s` : 'The build failed'}. Waiting for changes.`);
}

// The fingerprint is taken before the build, so a change made during a build starts another.
for (let built; ; await sleep(POLL_MS)) {
  const current = fingerprint();
  if (current === undefined || current === built) continue;
  built = current;
  build();
}
