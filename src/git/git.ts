import { execFile } from 'node:child_process';
import { DispatchError, errnoOf } from '../core/errors.ts';
import { debug } from '../system/log.ts';
import type { Env } from '../system/project-paths.ts';

/** Variables that are set inside a git hook, and would aim every command at that hook's repository and index. */
const AIMING = /^GIT_(?:DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|OBJECT_DIRECTORY|PREFIX|NAMESPACE|\w+_PATHSPECS)$/;
/** No hook or monitor runs for the commands of dispatch, and none takes a lock that the user's git would meet. */
const QUIET = ['--no-optional-locks', '-c', 'core.hooksPath=/dev/null', '-c', 'core.fsmonitor=false'];
const SETTINGS = [
  'safe.bareRepository=explicit',
  // One file with mixed line ends would otherwise stop a snapshot.
  'core.safecrlf=false',
  // A scratch index would otherwise write, and expire, shared parts beside the user's.
  'core.splitIndex=false',
  'core.quotePath=false',
].flatMap((setting) => ['-c', setting]);

export interface GitOptions {
  /** The environment. Default: this process's. */
  env?: Env;
  /** Added to the environment, such as `GIT_INDEX_FILE`. */
  set?: Record<string, string>;
  input?: string | Buffer;
  /** Exit codes besides 0 that are answers, not failures. */
  accept?: readonly number[];
  /** How the output is decoded. `latin1` keeps every byte, for a pack or for names that are not UTF-8. */
  encoding?: 'utf8' | 'latin1';
}

/** Runs git, and resolves with its standard output. */
export function git(cwd: string, args: readonly string[], options: GitOptions = {}): Promise<string> {
  const inherited = Object.entries(options.env ?? process.env).filter(([name]) => !AIMING.test(name));
  const env = { ...Object.fromEntries(inherited), LC_ALL: 'C', GIT_TERMINAL_PROMPT: '0', ...options.set };
  const words = [...QUIET, ...SETTINGS, ...args];
  debug('git', `${args.join(' ')} (in ${cwd})`);
  return new Promise((resolve, reject) => {
    const child = execFile(
      'git',
      words,
      { cwd, env, maxBuffer: 2 ** 28, encoding: options.encoding ?? 'utf8' },
      (error, stdout, stderr) => {
        if (!error || options.accept?.includes(Number(error.code))) resolve(stdout);
        else if (errnoOf(error) === 'ENOENT') {
          reject(new DispatchError('unsupported', `git cannot be run in ${cwd}.`, 'Install git, and put it on PATH.'));
        } else {
          const message = `git ${args[0]} failed: ${stderr.trim() || error.message}`;
          reject(new DispatchError('storage_error', message, 'Mend what git reports, and try again.'));
        }
      },
    );
    child.stdin?.on('error', () => {}).end(options.input);
  });
}
