import { dirname, join, relative, resolve } from 'node:path';
import { messageOf } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { markChanged } from '../core/worktree.ts';
import { type Checkout, findCheckout, ignoredAmong, repositoryAbove, withScratch } from '../git/checkout.ts';
import { spellName } from '../git/names.ts';
import { snapshot } from '../git/snapshot.ts';
import { taskCheckout } from '../git/worktree.ts';
import { type Grant, rightsOf } from '../store/grant.ts';
import { taskFolder } from '../store/layout.ts';
import { isInside, shownPath } from '../system/paths.ts';
import { beginTurn, endTurn, filesFromTop, forgetTurn, openTurn } from '../tasks/undo/turns.ts';
import { awaitWhole } from '../tasks/worktree/record.ts';
import type { TaskWriter } from './task-writer.ts';

/** Takes from git what a turn changed, which catches edits by shell commands and leaves out what was dirty before. */
export class ChangedFiles {
  readonly #writer: TaskWriter;
  readonly #grant: Grant;
  #checkout?: Promise<Checkout | undefined>;
  #latest: Promise<void> = Promise.resolve();
  /** The record's list when the turn began. */
  #listed: readonly string[] = [];

  constructor(writer: TaskWriter, grant: Grant) {
    this.#writer = writer;
    this.#grant = grant;
  }

  begin(): Promise<void> {
    return this.#inCheckout(async (checkout) => {
      this.#listed = this.#writer.change((tx) => tx.record.files_changed);
      await awaitWhole(this.#writer.ref.home, checkout);
      await beginTurn(this.#writer.ref, checkout, !this.#grant.worktree);
    });
  }

  settle(): Promise<void> {
    return this.#inCheckout(async (checkout) => {
      const before = openTurn(this.#writer.ref);
      if (!before) return;
      const { cwd } = this.#grant;
      const listed = this.#writer.change((tx) => tx.record.files_changed);
      const changed = await endTurn(
        this.#writer.ref,
        checkout,
        before,
        filesFromTop(checkout, { cwd, files_changed: listed }),
      );
      const undone = await this.#undone(checkout, listed, changed);
      this.#writer.change((tx) => {
        for (const path of undone) tx.emit({ type: 'file_change', path, undone: true });
        const paths = [...changed].map((path) => join(checkout.top, spellName(path)));
        const shown = paths.filter((path) => !isInside(taskFolder(tx.ref), path)).map((path) => shownPath(cwd, path));
        const most = LIMITS.recordedFiles;
        for (const path of shown.slice(0, most)) if (!listed.includes(path)) tx.emit({ type: 'file_change', path });
        if (changed.size) markChanged(tx.grant.worktree);
        if (shown.length > most) tx.warn(`${shown.length} files changed, and ${most} are listed.`);
      });
      await forgetTurn(this.#writer.ref);
    });
  }

  /** Records which files of a worktree have passed the task's check. */
  markChecked(): Promise<void> {
    const { worktree } = this.#writer.peek();
    if (!worktree || !this.#writer.peek().verify) return Promise.resolve();
    return this.#inCheckout(async (checkout) => {
      const checked = await withScratch((objects) =>
        snapshot({ ...checkout, objects }, { earlier: worktree.received }),
      );
      this.#writer.later(({ grant }) => {
        if (grant.worktree) grant.worktree.checked = checked;
      });
    });
  }

  /** What the agent reported in this turn that git sees and finds as it was. */
  async #undone(checkout: Checkout, listed: readonly string[], changed: ReadonlySet<string>): Promise<string[]> {
    const fromTop = (path: string) => relative(checkout.top, resolve(this.#grant.cwd, path));
    const isSeen = (path: string) => repositoryAbove(dirname(resolve(this.#grant.cwd, path))) === checkout.top;
    const doubtful = listed.filter(
      (path) => !this.#listed.includes(path) && !changed.has(fromTop(path)) && isSeen(path),
    );
    const paths = doubtful.map(fromTop);
    const ignored = await ignoredAmong(checkout, paths).catch(() => paths);
    return doubtful.filter((path) => !ignored.includes(fromTop(path)));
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
