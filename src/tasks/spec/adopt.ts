import { modelName } from '../../core/options.ts';
import { lesserPermission } from '../../core/permission.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskState } from '../../store/record.ts';
import { isFolder, isInside, realTarget } from '../../system/paths.ts';
import { allowedAgent, type Caller, callerPaths, mayReach, workingFolder } from '../caller.ts';
import { restoreStanding } from '../lifecycle/status.ts';
import { buildGrant } from './spec.ts';

/**
 * A grant for a task folder that has none. Anyone could have written that folder, so it gets no more than default
 * rights, no session, no approvals and no directory outside the project.
 */
export function defaultGrant(caller: Caller, { ref, record }: TaskState): Grant {
  if (!caller.only?.agents.includes(record.agent)) allowedAgent(caller, record.agent);
  const { project } = callerPaths(caller);
  const fallback = mayReach(caller, project) ? project : workingFolder(caller);
  const cwd = realTarget(record.cwd);
  const questions = record.status === 'input_required' ? record.questions : [];
  const spec = {
    task_id: ref.id,
    title: record.title,
    tags: record.tags,
    agent: record.agent,
    model: modelName.safeParse(record.model).data,
    mode: record.mode,
    permission: lesserPermission(record.permission, 'auto'),
    cwd: isInside(fallback, cwd) && isFolder(cwd) ? cwd : fallback,
    project,
    root: ref.root,
  };
  const grant = buildGrant(spec, {
    // Only the grant knew whether the draft was answered, so a task that stopped on the way drafts again.
    discussing: (record.mode === 'discuss' && record.status !== 'completed' && !questions.length) || undefined,
    // A question's file in the mailbox must get the answer, or the next runner would ask it again.
    questions: questions.map((open) => (open.kind === 'question' ? { ...open, file: open.question_id } : open)),
    questions_asked: Math.max(0, ...questions.map(({ question_id }) => Number(question_id))),
  });
  const lostQuestions = record.status === 'input_required' && !questions.length;
  return restoreStanding(grant, { status: lostQuestions ? 'interrupted' : record.status });
}
