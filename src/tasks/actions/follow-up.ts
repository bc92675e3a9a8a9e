import { isFinished } from '../../core/status.ts';
import { checkEligible } from '../../skills/lookup.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { checkText } from '../arguments.ts';
import { backendOf } from '../backends/backends.ts';
import { type Caller, callerConfig } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { changeTask } from '../lifecycle/change.ts';
import { readTask } from '../lifecycle/state.ts';
import { namedSkill, skillBody, skillCatalogue } from '../skills.ts';
import { addReadDirs, changeSettings, hasChanges } from '../spec/update.ts';
import type { Task } from '../views/task.ts';
import { cancelTask } from './cancel.ts';
import { resumeTask } from './resume.ts';

interface FollowUp {
  task_id: string;
  message: string;
  agent?: string;
  skills: readonly string[];
}

/** Stops a task that is to change hands, once it is known that the other agent can take it. */
async function makeWayFor(caller: Caller, task_id: string, name: string): Promise<void> {
  const { grant } = readTask(findTask(caller, task_id));
  if (!grant || isFinished(grant.status)) return;
  const config = callerConfig(caller, grant.project);
  const backend = backendOf(grant);
  const trial = structuredClone(grant);
  if (!hasChanges(changeSettings(trial, backend.nextAgent(name, grant, config, caller.env)))) return;
  backend.checkStart(trial, config, caller.env);
  await cancelTask(caller, { task_id });
}

/** Resumes a task, and may add skills. Those go in the message, since agents keep their first turn's system prompt. */
export async function followUp(caller: Caller, { task_id, message, agent, skills }: FollowUp): Promise<Task> {
  const ref = findTask(caller, task_id);
  const { grant } = readTask(ref);
  const catalogue = skills.length ? await skillCatalogue(caller, grant?.project) : undefined;
  const chosen = catalogue ? skills.map((name) => checkEligible(namedSkill(catalogue, name))) : [];
  const briefs = chosen.map((skill) =>
    renderPrompt('worker/skill', { name: skill.name, folder: skill.folder, body: skillBody(skill) }),
  );
  const text = checkText('message', [...briefs, message].join('\n\n'));
  if (agent) await makeWayFor(caller, task_id, agent);
  const folders = chosen.map(({ folder }) => folder);
  if (grant && folders.length) await changeTask(ref, (tx) => addReadDirs(tx.grant, folders));
  return resumeTask(caller, { task_id, message: text, agent });
}
