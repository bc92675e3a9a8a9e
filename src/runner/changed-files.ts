import { lstatSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import * as z from 'zod';
import { messageOf } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { parseJson } from '../core/parse.ts';
import { type Checkout, changedPaths, findCheckout, gitIn, nulList, repositoryAbove } from '../git/snapshot.ts';
import { taskCheckout } from '../git/worktree.ts';
import { type Grant, rightsOf } from '../store/grant.ts';
import { runtimeFolder, type TaskRef, taskFolder } from '../store/layout.ts';
import { readPlain } from '../system/files.ts';
import { sha256 } from '../system/hash.ts';
import { isInside, shownPath } from '../system/paths.ts';
import type { TaskWriter } from './task-writer.ts';

const dirtyFile = z.object({ path: z.string(), stamp: z.string(), digest: z.string().optional() });
/** HEAD, and each file that differs from it. Nothing is written to the repository. */
const survey = z.object({ head: z.string().optional(), dirty: z.array(dirtyFile) });
type Survey = z.infer<typeof survey>;

/**
 * Beyond these limits a dirty file is known by its size and time alone, so that a large one does not slow every turn.
 */
const HASHED = { files: 500, bytes: 256 * 1024 };

/** The survey is kept on disk, so that the turn of a runner that was killed is counted by the next. */
const surveyPath = ({ home, id }: TaskRef) => join(runtimeFolder(home, id), 'before-turn.json');

export const forgetSurvey = (ref: TaskRef): void => rmSync(surveyPath(ref), { force: true });

function stampOf(path: string): string {
  try {
    const { size, mtimeMs, mode } = lstatSync(path);
    return `${size} ${mtimeMs} ${mode}`;
  } catch {
    return 'absent';
  }
}

/** Tells a file that was written again as it was, as `git stash pop` does, from one that was changed. */
function digestOf(path: string): string | undefined {
  try {
    const { size, mode } = lstatSync(path);
    const content = size <= HASHED.bytes ? readPlain(path) : undefined;
    return content && `${mode & 0o100} ${sha256(content)}`;
  } catch {
    return undefined;
  }
}

async function readStatus(checkout: Checkout): Promise<{ head?: string; paths: string[] }> {
  const flags = ['--porcelain=v2', '--branch', '--no-ahead-behind', '--no-renames', '--untracked-files=all', '-z'];
  // git would enter a submodule to see whether it is dirty, and obey the config that a worker may have given it.
  const lines = nulList(await gitIn(checkout)(['status', '--ignore-submodules=dirty', ...flags]));
  const head = lines.map((line) => /^# branch\.oid (\w+)$/.exec(line)?.[1]).find(Boolean);
  const paths = lines.flatMap((line) => /^(?:1(?: \S+){7}|u(?: \S+){9}|\?) (.*)$/s.exec(line)?.[1] ?? []);
  return { head, paths };
}

async function takeSurvey(checkout: Checkout): Promise<Survey> {
  const { head, paths } = await readStatus(checkout);
  const dirty = paths.map((path, at) => {
    const file = join(checkout.top, path);
    return { path, stamp: stampOf(file), digest: at < HASHED.files ? digestOf(file) : undefined };
  });
  return { head, dirty };
}

async function changedSince(checkout: Checkout, before: Survey): Promise<Set<string>> {
  const now = await readStatus(checkout);
  const earlier = new Map(before.dirty.map((file) => [file.path, file]));
  const from = async () => before.head ?? (await gitIn(checkout)(['mktree'])).trim();
  const committed = now.head && now.head !== before.head ? await changedPaths(checkout, await from(), now.head) : [];
  const candidates = [...earlier.keys(), ...now.paths, ...committed];
  const isAsBefore = (path: string) => {
    const [was, file] = [earlier.get(path), join(checkout.top, path)];
    return was && (was.stamp === stampOf(file) || (was.digest && was.digest === digestOf(file)));
  };
  return new Set(candidates.filter((path) => !isAsBefore(path)));
}

/** Takes from git what a turn changed, which catches edits by shell commands and leaves out what was dirty before. */
export class ChangedFiles {
  readonly #writer: TaskWriter;
  readonly #grant: Grant;
  readonly #path: string;
  #checkout?: Promise<Checkout | undefined>;
  #latest: Promise<void> = Promise.resolve();
  /** The record's list when the turn began. */
  #listed: readonly string[] = [];

  constructor(writer: TaskWriter, grant: Grant) {
    this.#writer = writer;
    this.#grant = grant;
    this.#path = surveyPath(writer.ref);
  }

  begin(): Promise<void> {
    return this.#inCheckout(async (checkout) => {
      this.#listed = this.#writer.change((tx) => tx.record.files_changed);
      if (!this.#before()) writeFileSync(this.#path, JSON.stringify(await takeSurvey(checkout)));
    });
  }

  settle(): Promise<void> {
    return this.#inCheckout(async (checkout) => {
      const before = this.#before();
      if (!before) return;
      const { cwd } = this.#grant;
      const changed = await changedSince(checkout, before);
      const listed = this.#writer.change((tx) => tx.record.files_changed);
      const undone = await this.#undone(checkout, listed, changed);
      this.#writer.change((tx) => {
        for (const path of undone) tx.emit({ type: 'file_change', path, undone: true });
        const paths = [...changed].map((path) => join(checkout.top, path));
        const shown = paths.filter((path) => !isInside(taskFolder(tx.ref), path)).map((path) => shownPath(cwd, path));
        const most = LIMITS.recordedFiles;
        for (const path of shown.slice(0, most)) if (!listed.includes(path)) tx.emit({ type: 'file_change', path });
        if (shown.length > most) tx.warn(`${shown.length} files changed, and ${most} are listed.`);
      });
      forgetSurvey(this.#writer.ref);
    });
  }

  /** What the agent reported in this turn that git sees and finds as it was. */
  async #undone(checkout: Checkout, listed: readonly string[], changed: ReadonlySet<string>): Promise<string[]> {
    const fromTop = (path: string) => relative(checkout.top, resolve(this.#grant.cwd, path));
    const isSeen = (path: string) => repositoryAbove(dirname(resolve(this.#grant.cwd, path))) === checkout.top;
    const doubtful = listed.filter(
      (path) => !this.#listed.includes(path) && !changed.has(fromTop(path)) && isSeen(path),
    );
    if (!doubtful.length) return [];
    const input = doubtful.map((path) => `./${fromTop(path)}\0`).join('');
    const ignored = await gitIn(checkout)(['check-ignore', '-z', '--stdin'], { input, accept: [1] }).catch(() => input);
    return doubtful.filter((path) => !nulList(ignored).includes(`./${fromTop(path)}`));
  }

  #before(): Survey | undefined {
    return parseJson(survey, readPlain(this.#path)?.toString('utf8') ?? '');
  }

  /**
   * Runs surveys one at a time. One that was left by a short attempt would count the user's next edits as the worker's.
   */
  #inCheckout(work: (checkout: Checkout) => Promise<void>): Promise<void> {
    this.#latest = this.#latest.then(() => this.#attempt(work));
    return this.#latest;
  }

  async #attempt(work: (checkout: Checkout) => Promise<void>): Promise<void> {
    const { cwd, worktree } = this.#grant;
    if (rightsOf(this.#grant) === 'read_only' || !repositoryAbove(cwd)) return;
    try {
      this.#checkout ??= worktree
        ? Promise.resolve(taskCheckout(worktree, process.env))
        : findCheckout(cwd, process.env);
      const checkout = await this.#checkout;
      if (checkout) await work(checkout);
    } catch (error) {
      this.#writer.later((tx) => tx.warn(`files_changed has only what the agent reported: ${messageOf(error)}`));
    }
  }
}
