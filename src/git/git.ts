import { execFile } from 'node:child_process';
import { DispatchError, errnoOf } from '../core/errors.ts';
import { debug } from '../system/log.ts';
import type { Env } from '../system/project-paths.ts';
import { decodeBytes, encodeBytes } from './names.ts';

/** Variables that are set inside a git hook, and would aim every command at that hook's repository and index. */
const AIMING =
  /^GIT_(?:DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|OBJECT_DIRECTORY|PREFIX|NAMESPACE|DIFF_OPTS|\w+_PATHSPECS)$/;
/** No hook or monitor runs for the commands of dispatch, and none takes a lock that the user's git would meet. */
const QUIET = ['--no-optional-locks', '-c', 'core.hooksPath=/dev/null', '-c', 'core.fsmonitor=false'];
const SETTINGS = [
  'safe.bareRepository=explicit',
  // One file with mixed line ends would otherwise stop a snapshot.
  'core.safecrlf=false',
  // A scratch index would otherwise write, and expire, shared parts beside the user's.
  'core.splitIndex=false',
  'core.quotePath=false',
  // Each of these three can make git overlook a changed file.
  'core.ignoreStat=false',
  'core.checkStat=default',
  'core.trustctime=true',
];

/** An environment in which git goes by its folder and its arguments. */
export const withoutAiming = (env: Env): Env =>
  Object.fromEntries(Object.entries(env).filter(([name]) => !AIMING.test(name)));

export interface GitOptions {
  /** The environment. Default: this process's. */
  env?: Env;
  /** Added to the environment, such as `GIT_INDEX_FILE`. */
  set?: Record<string, string>;
  /** Settings for this command alone, each as `name=value`. */
  config?: readonly string[];
  input?: string | Buffer;
  /** Exit codes besides 0 that are answers, not failures. */
  accept?: readonly number[];
  /** How the output is decoded. `latin1` gives a character for each byte, as for a pack or a file's content. */
  encoding?: 'utf8' | 'latin1';
}

/** Runs git, and resolves with its standard output. */
export function git(cwd: string, args: readonly string[], options: GitOptions = {}): Promise<string> {
  const env = { ...withoutAiming(options.env ?? process.env), LC_ALL: 'C', GIT_TERMINAL_PROMPT: '0', ...options.set };
  const words = [...QUIET, ...[...SETTINGS, ...(options.config ?? [])].flatMap((setting) => ['-c', setting]), ...args];
  const { input, encoding } = options;
  debug('git', `${args.join(' ')} (in ${cwd})`);
  return new Promise((resolve, reject) => {
    const child = execFile(
      'git',
      words,
      { cwd, env, maxBuffer: 2 ** 28, encoding: 'buffer' },
      (error, stdout, stderr) => {
        if (!error || options.accept?.includes(Number(error.code)))
          resolve(encoding === 'latin1' ? stdout.toString(encoding) : decodeBytes(stdout));
        else if (errnoOf(error) === 'ENOENT') {
          reject(new DispatchError('unsupported', `git cannot be run in ${cwd}.`, 'Install git, and put it on PATH.'));
        } else {
          const message = `git ${args[0]} failed: ${stderr.toString().trim() || error.message}`;
          reject(new DispatchError('storage_error', message, 'Mend what git reports, and try again.'));
        }
      },
    );
    child.stdin?.on('error', () => {}).end(typeof input === 'string' ? encodeBytes(input) : input);
  });
}
