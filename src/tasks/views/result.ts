import { readOutput } from '../../store/task-files.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../lifecycle/state.ts';

const PAGE_BYTES = 1024 * 1024;

/** A task's whole result, in pieces, for a front that has no limit on its size. */
export function* resultPages(caller: Caller, id: string): Generator<string> {
  const ref = findTask(caller, id);
  for (let offset: number | undefined = 0; offset !== undefined; ) {
    const { text, next } = readOutput(ref, offset, PAGE_BYTES);
    yield text;
    offset = next;
  }
}
