// A scratch machine for one test, demo or benchmark: its own HOME, project and PATH, and an
// environment built from nothing, so that no program, setting or login of the real machine is used.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const REPO = fileURLToPath(new URL('../..', import.meta.url));
export const DISPATCH = join(REPO, 'dist', 'dispatch.js');

const SYSTEM_FOLDERS = ['/usr/bin', '/bin', '/usr/sbin', '/usr/local/bin', '/opt/homebrew/bin'];
const SYSTEM_TOOLS = `sh bash env git ps cat ls rm mv cp ln mkdir touch sleep echo printf head tail grep sed awk cut tr
  wc sort find dirname basename readlink uname id chmod date pwd test true false tee mktemp setsid which
  bwrap socat`.split(/\s+/);

/** The path of a program that the system's packages installed, if they did. */
export const systemProgram = (name) => SYSTEM_FOLDERS.map((folder) => join(folder, name)).find(existsSync);

export const shellQuote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

export function writeFile(path, content, mode) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode });
  return path;
}

/** A runner on its way out may still add a file, and Node's own retries do not list the folder again. */
function removeFolder(path, tries = 5) {
  try {
    rmSync(path, { recursive: true, force: true, maxRetries: 3 });
  } catch (error) {
    if (error.code !== 'ENOTEMPTY' || tries === 1) throw error;
    removeFolder(path, tries - 1);
  }
}

export function createSandbox() {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'dispatch-')));
  const [home, project, bin, tmp] = ['home', 'project', 'bin', 'tmp'].map((name) => {
    mkdirSync(join(root, name));
    return join(root, name);
  });
  symlinkSync(process.execPath, join(bin, 'node'));
  const addSystemProgram = (name) => symlinkSync(systemProgram(name), join(bin, name));
  for (const tool of SYSTEM_TOOLS.filter(systemProgram)) addSystemProgram(tool);
  const env = {
    HOME: home,
    PATH: bin,
    TMPDIR: tmp,
    LANG: 'C.UTF-8',
    SHELL: join(bin, 'bash'),
    GIT_CONFIG_NOSYSTEM: '1',
  };
  writeFile(join(home, '.gitconfig'), '[user]\nname = test\nemail = test@example.com\n[init]\ndefaultBranch = main\n');

  let config = {};
  const sandbox = {
    root,
    home,
    project,
    bin,
    env,
    /** Puts `name` on the sandbox's PATH, as a script that becomes the given command. */
    addProgram(name, words) {
      return writeFile(join(bin, name), `#!/bin/sh\nexec ${words.map(shellQuote).join(' ')} "$@"\n`, 0o755);
    },
    /** Puts a program that few tests need, such as gh, git-crypt or git-lfs, on the sandbox's PATH. */
    addSystemProgram,
    /** Adds settings to the user's config; `agents` are merged by name. */
    configure(settings) {
      config = { ...config, ...settings, agents: { ...config.agents, ...settings.agents } };
      writeFile(join(home, '.dispatch', 'config.json'), JSON.stringify(config));
    },
    git: (...args) => execFileSync(join(bin, 'git'), args, { cwd: project, env, encoding: 'utf8', stdio: 'pipe' }),
    remove: () => removeFolder(root),
  };
  // A test of retries or of warm agents turns them on. The others then see a failure, and an exit, at once.
  sandbox.configure({ agent_paths: [], max_retries: 0, keep_warm_seconds: 0 });
  return sandbox;
}
