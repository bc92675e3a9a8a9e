import { LIMITS } from '../core/limits.ts';
import { hasGrant } from '../store/grant.ts';
import { isTaskId } from '../store/layout.ts';
import type { TaskState } from '../store/record.ts';
import { readTaskFile } from '../store/task-files.ts';
import { dispatchHome } from '../system/project-paths.ts';
import type { Caller } from '../tasks/caller.ts';
import { findTask } from '../tasks/find-task.ts';
import { readTask } from '../tasks/lifecycle/state.ts';
import { projectTasks } from '../tasks/views/list.ts';

/**
 * The task behind a protocol's name for a conversation: its own id, or a name that was chosen before the task existed.
 * That name is kept as a tag, so that a gateway stores nothing.
 */
export function findConversation(caller: Caller, protocol: 'a2a' | 'acp', name: string): TaskState | undefined {
  if (isTaskId(name) && hasGrant(dispatchHome(caller.env), name)) return readTask(findTask(caller, name));
  for (const state of projectTasks(caller, { tag: `${protocol}:${name}` })) {
    // A fork inherits the tags.
    if (!state.record.forked_from) return state;
  }
  return undefined;
}

export const promptOf = ({ ref }: TaskState): string => readTaskFile(ref, 'prompt.md', LIMITS.promptBytes);
