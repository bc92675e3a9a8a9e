import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { processTable } from '../../src/system/process-table.ts';
import { useMachine } from '../support/harness.ts';
import { addRealAgent } from '../support/real-agents.mjs';
import { startModel } from '../support/scripted-model.mjs';

/** Matches a task that waits for one approval. */
export const asking = (text) => ({
  status: 'input_required',
  questions: [{ kind: 'approval', text: expect.stringContaining(text) }],
});

/** Makes the step with which a model asks to run a command outside the sandbox. */
export const leaving = (agent) => agent.unconfined ?? ((command) => agent.shell(`# outside sandbox\n${command}`));

/** A machine's processes, told by their HOME and so not by the mark that dispatch itself goes by. */
export const processesOn = (machine) =>
  processTable()
    .all('HOME')
    .filter(({ value }) => value === machine.home);

/** Installs a real agent on the machine, with a scripted model of its own unless `url` names another. */
export async function useAgent(machine, name, url) {
  const model = await startModel();
  onTestFinished(() => model.close());
  const calls = () => model.requests.filter(({ side }) => !side).map(({ body }) => body);
  return {
    model,
    agent: addRealAgent(machine, name, url ?? model.url),
    calls,
    /** How often the model's latest request holds a text. */
    timesHeard: (text) => JSON.stringify(calls().at(-1)).split(JSON.stringify(text).slice(1, -1)).length - 1,
  };
}

/** A git project, one real agent and a connected host. `run`, `answer` and `resume` give the task once it settles. */
export async function useWorker(name, { settings = {}, loggedIn = true, url } = {}) {
  const machine = useMachine(settings);
  machine.git('init');
  const worker = await useAgent(machine, name, url);
  if (!loggedIn) worker.agent.logOut(machine);
  const host = await machine.connect();
  const inProject = (path) => join(machine.project, path);
  const continueBy = (tool) => async (task, message, more) => {
    await host.call(tool, { task_id: task.task_id, message, ...more });
    return host.settle(task.task_id);
  };
  return {
    ...worker,
    machine,
    host,
    inProject,
    /** Nothing for a file that is not there. */
    content: (path) => (existsSync(inProject(path)) ? readFileSync(inProject(path), 'utf8') : undefined),
    start: (prompt, more) => host.call('dispatch_run', { agent: name, prompt, ...more }),
    run: (prompt, more) => host.run({ agent: name, prompt, ...more }),
    answer: continueBy('answer'),
    resume: continueBy('resume'),
    /** All but the server's. */
    processes: () => processesOn(machine).filter(({ pid }) => pid !== host.pid),
  };
}
