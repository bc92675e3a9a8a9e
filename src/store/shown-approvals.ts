// Which approvals have gone out as a form, so that two waits do not put the same one to the user.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf } from '../core/errors.ts';
import { runtimeFolder, type TaskRef } from './layout.ts';

const markPath = ({ home, id }: TaskRef, question: string) => join(runtimeFolder(home, id), `offered-${question}`);

export const wasShown = (ref: TaskRef, question_id: string): boolean => existsSync(markPath(ref, question_id));

/** True for one caller only, among all processes. */
export function claimShowing(ref: TaskRef, question_id: string): boolean {
  try {
    writeFileSync(markPath(ref, question_id), '', { flag: 'wx', mode: 0o600 });
    return true;
  } catch (error) {
    if (errnoOf(error) === 'EEXIST') return false;
    throw error;
  }
}
