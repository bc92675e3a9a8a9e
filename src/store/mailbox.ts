import { join } from 'node:path';
import { LIMITS } from '../core/limits.ts';
import { clearPath, listFolder, readPlain, writeAtomic } from '../system/files.ts';
import { decodeUserText } from '../system/user-text.ts';
import { hasTaskFolder, isPlainFolder, type TaskRef, taskFolder } from './layout.ts';
import { taskSubfolder } from './task-files.ts';

export const mailboxFolder = (ref: TaskRef): string => join(taskFolder(ref), 'mailbox');

const hasMailbox = (ref: TaskRef) => hasTaskFolder(ref) && isPlainFolder(mailboxFolder(ref));

/** The questions that have neither an answer nor a `done` beside them. An empty one is still being written. */
export function unansweredFiles(ref: TaskRef): { file: string; text: string }[] {
  if (!hasMailbox(ref)) return [];
  const names = new Set(listFolder(mailboxFolder(ref)).sort());
  return [...names].flatMap((name) => {
    const file = /^(\d{1,9})\.question$/.exec(name)?.[1];
    if (!file || names.has(`${file}.answer`) || names.has(`${file}.done`)) return [];
    const bytes = readPlain(join(mailboxFolder(ref), name), LIMITS.questionBytes);
    const text = bytes ? decodeUserText(bytes).trim() : '';
    return text ? [{ file, text }] : [];
  });
}

/** The highest number in use, so that a question asked through a tool takes no number that a worker's file has. */
export function highestNumber(ref: TaskRef): number {
  const names = hasMailbox(ref) ? listFolder(mailboxFolder(ref)) : [];
  return names.reduce((highest, name) => Math.max(highest, Number(/^(\d{1,6})\.question$/.exec(name)?.[1] ?? 0)), 0);
}

/** `file` is a question's number, or empty for the `.done` that marks a completed task. */
export function writeMail(ref: TaskRef, file: string, kind: 'question' | 'answer' | 'done', text = ''): void {
  writeAtomic(join(taskSubfolder(ref, 'mailbox'), `${file}.${kind}`), text);
}

export function clearDone(ref: TaskRef): void {
  if (!hasMailbox(ref)) return;
  clearPath(join(mailboxFolder(ref), '.done'));
}
