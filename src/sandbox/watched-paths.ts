// Guards the protected names that bubblewrap cannot: an absent one that has no placeholder, and a link, of which only
// the target can be mounted. A change to one is undone when the command ends, and nothing is deleted for that.
import { lstatSync, readlinkSync, renameSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { randomHex } from '../system/hash.ts';

/** What stands at a path: nothing, a link with its target, or anything else. */
function stateOf(path: string): 'absent' | 'other' | `link:${string}` {
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    return stats ? (stats.isSymbolicLink() ? `link:${readlinkSync(path)}` : 'other') : 'absent';
  } catch {
    return 'absent';
  }
}

export class WatchedPaths {
  readonly #states = new Map<string, string>();

  /** Notes which of `watched` are absent, and which of these and of `mounted` are links or lie in one. */
  note(watched: readonly string[], mounted: readonly string[]): void {
    this.#states.clear();
    for (const path of new Set([...watched, ...mounted, ...mounted.map(dirname)])) {
      const state = stateOf(path);
      if (state.startsWith('link:') || (state === 'absent' && watched.includes(path))) this.#states.set(path, state);
    }
  }

  /** Stops watching paths whose edit the user has allowed. */
  excuse(paths: readonly string[]): void {
    for (const path of paths) this.#states.delete(path);
  }

  /** Puts each path back as it was noted, and returns a warning for each that had changed. */
  restore(): string[] {
    return [...this.#states].flatMap(([path, state]) => {
      const now = stateOf(path);
      if (now === state) return [];
      const aside = `${path}.blocked-${randomHex(2)}`;
      if (now !== 'absent') renameSync(path, aside);
      if (state !== 'absent') symlinkSync(state.slice('link:'.length), path);
      const kept = now === 'absent' ? '' : ` What stood there is now ${aside}.`;
      return `${path} changed while a confined command ran. git or an agent would obey it, so that was undone.${kept}`;
    });
  }
}
