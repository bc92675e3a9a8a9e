// Runs git and gh as the user does, with their hooks, credentials and settings, and with nobody there to answer.

import { debug } from '../system/log.ts';
import { loadExeca } from '../system/package.ts';
import { signalProcess } from '../system/processes.ts';
import type { Env } from '../system/project-paths.ts';
import { redact, secretsOf } from '../system/secrets.ts';
import type { Checkout } from './checkout.ts';
import { withoutAiming } from './git.ts';

/** Variables that open a dialog, print requests with their credentials, or make gh write for a terminal. */
const UNWANTED = /^(?:SSH_ASKPASS|GIT_TRACE\w*|GIT_CURL_VERBOSE|GH_DEBUG|GH_FORCE_TTY|CLICOLOR_FORCE)$/;
const UNATTENDED = {
  GIT_TERMINAL_PROMPT: '0',
  GCM_INTERACTIVE: 'never',
  SSH_ASKPASS_REQUIRE: 'never',
  GH_PROMPT_DISABLED: '1',
  GH_NO_UPDATE_NOTIFIER: '1',
  // git's messages are matched in English. LC_ALL would also change the encoding that the user's hooks work in.
  LANGUAGE: 'en',
};

const QUERY_LIMIT_MS = 60_000;
/** How long output is read after a program has ended. A process that a hook or ssh left may hold the pipes for ever. */
const DRAIN_MS = 1000;
const OUTPUT_CHARACTERS = 3000;

export interface Outcome {
  /** Undefined if the program did not start, or was ended. */
  exitCode?: number;
  timedOut: boolean;
  stdout: string;
  /** The end of all that the program printed, without secrets. */
  output: string;
}

/** Masks the environment's keys, text in the form of a token, and a URL's whole login, since a token can be its name. */
function withoutSecrets(text: string, env: Env): string {
  return redact(text.replace(/(?<=:\/\/)[^/\s]+(?=@)/g, '[redacted]'), secretsOf(env, { text }));
}

/** Runs a program in the user's checkout. It cannot prompt, and at the time limit it is ended with all that it started. */
export async function runUnattended(
  user: Checkout,
  program: string,
  args: readonly string[],
  { input = '', limitMs = QUERY_LIMIT_MS } = {},
): Promise<Outcome> {
  const inherited = Object.entries(withoutAiming(user.env)).filter(([name]) => !UNWANTED.test(name));
  const env = { ...Object.fromEntries(inherited), ...UNATTENDED };
  debug('git', withoutSecrets(`${program} ${args.join(' ')} (in ${user.top})`, user.env));
  // A detached process has no terminal on which ssh could ask, and leads a process group of its own.
  const child = loadExeca()(program, args, {
    cwd: user.top,
    env,
    extendEnv: false,
    input,
    detached: true,
    reject: false,
  });
  let timedOut = false;
  let timer = setTimeout(() => {
    timedOut = true;
    if (!child.pid) return;
    const group = -child.pid;
    signalProcess(group, 'SIGTERM');
    setTimeout(signalProcess, DRAIN_MS, group, 'SIGKILL');
  }, limitMs);
  child.once('exit', () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      child.stdout.destroy();
      child.stderr.destroy();
    }, DRAIN_MS);
  });
  const { exitCode, stdout = '', stderr = '', originalMessage = '' } = await child;
  clearTimeout(timer);
  const output = withoutSecrets(`${stdout}\n${stderr}`.trim() || originalMessage, user.env);
  const cut = output.length > OUTPUT_CHARACTERS ? `…${output.slice(-OUTPUT_CHARACTERS)}` : output;
  return { exitCode, timedOut, stdout, output: cut };
}
