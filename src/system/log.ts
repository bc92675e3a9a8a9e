// What dispatch says about itself: debug lines, faults that it goes on after, and the stacks of internal errors.

import { appendFileSync, mkdirSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DispatchError, describeError, type ErrorInfo, messageOf } from '../core/errors.ts';
import { dispatchHome, type Env } from './project-paths.ts';
import { redact, secretsOf } from './secrets.ts';
import { sourceStack } from './stack.ts';

const ERROR_LOG_BYTES = 1024 * 1024;

const secretSources = new Map<string, () => readonly string[]>();
const loggedErrors = new WeakMap<object, string>();
let stderrFile: string | undefined;

/** Adds keys to mask, or replaces those of the same `source`. `secrets` is called only when something is logged. */
export function maskInLog(source: string, secrets: () => readonly string[]): void {
  secretSources.set(source, secrets);
}

/** Says that this process's standard error is a file, which then also takes the stacks of internal errors. */
export function stderrGoesTo(path: string): void {
  stderrFile = path;
}

/** Masks the keys of the environment and the config, and any text that has the form of a key. */
function masked(text: string): string {
  const urls = (text.match(/\w+:\/\/\S+/g) ?? []).map((url) => ({ url }));
  const known = [
    ...secretsOf(process.env, { text }, ...urls),
    ...[...secretSources.values()].flatMap((secrets) => secrets()),
  ];
  return redact(
    text,
    known.sort((a, b) => b.length - a.length),
  );
}

/** Control characters are escaped, since the text may be a user's or an agent's and the reader a terminal. */
function entry(topic: string, text: string): string {
  const plain = masked(text).replace(
    /[^\P{Cc}\n]/gu,
    (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  return `${new Date().toISOString()} dispatch[${process.pid}] ${topic}: ${plain.replaceAll('\n', '\n  ')}`;
}

const isDebugging = () => !/^(?:0|false|no|off)?$/i.test(process.env.DISPATCH_DEBUG ?? '');

/** Writes a line to standard error. */
export function logNote(topic: string, text: string): void {
  console.error(entry(topic, text));
}

/** Writes a line to standard error under `--debug` or `DISPATCH_DEBUG`. */
export function debug(topic: string, text: string): void {
  if (isDebugging()) logNote(topic, text);
}

/** Appends to the user's `errors.log`. A full file becomes `errors.1.log`, in place of the one before. */
function appendToErrorLog(env: Env, line: string): string {
  const path = join(dispatchHome(env), 'errors.log');
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > ERROR_LOG_BYTES) {
    renameSync(path, join(dirname(path), 'errors.1.log'));
  }
  appendFileSync(path, `${line}\n`, { mode: 0o600 });
  return path;
}

/** Writes an error's stack, and returns where it went. */
function logStack(error: unknown, env: Env): string {
  const line = entry('internal error', sourceStack(error));
  try {
    const path = stderrFile ?? appendToErrorLog(env, line);
    if (stderrFile || isDebugging()) console.error(line);
    return path;
  } catch {
    console.error(line);
    return 'the standard error of dispatch';
  }
}

/** Describes an error for a result or a task. An internal error is logged once, and its hint says where. */
export function reportError(error: unknown, env: Env = process.env): ErrorInfo {
  const info = describeError(error);
  if (info.code !== 'internal' || error instanceof DispatchError) {
    debug('error', `${info.code}: ${info.message}`);
    return info;
  }
  const where = loggedErrors.get(Object(error)) ?? logStack(error, env);
  loggedErrors.set(Object(error), where);
  return { ...info, message: masked(info.message), hint: `${info.hint} Its stack is in ${where}.` };
}

/** Says on standard error that `what` failed, where the process goes on and no caller is there to be told. */
export function logFault(what: string, error: unknown, env?: Env): void {
  const { code, hint } = reportError(error, env);
  logNote(what, `${messageOf(error)}${code === 'internal' ? ` ${hint}` : ''}`);
}

/** Ends the process at an uncaught error, with the stack mapped to the source. Node would print minified code. */
export function exitOnUncaughtError(): void {
  process.on('uncaughtException', (error) => {
    logFault('stopped', error);
    process.exit(1);
  });
}
