import { createInterface } from 'node:readline';
import * as z from 'zod';
import { parseHeaderLines } from '../../../agents/a2a/headers.ts';
import { DispatchError } from '../../../core/errors.ts';
import { installerOf, planInstall, runInstall } from '../../../setup/install-agent.ts';
import { addAgent, addAgentInput, listAgents, removeAgent, showAgent } from '../../../setup/manage-agents.ts';
import { modelsInput } from '../../../setup/models.ts';
import { defineCommand, tableOf } from '../../command.ts';
import { agentState } from '../../format/agent.ts';
import { columns, labelled, warningLines } from '../../format/columns.ts';
import { settingOutcome } from '../../format/setting.ts';
import { note } from '../../terminal.ts';

const name = z.string().describe("The agent's name");
const { refresh } = modelsInput.shape;

const list = defineCommand({
  description: 'List the agents, and whether each is ready',
  input: z.strictObject({ refresh }),
  async run(input, { caller }) {
    const data = await listAgents(caller, input.refresh);
    const rows = data.agents.map((agent) => [
      `${agent.name}${agent.name === data.default ? ' (default)' : ''}`,
      agentState(agent),
      agent.path ?? '',
    ]);
    return { data, text: columns(rows), notes: warningLines(data.warnings) };
  },
});

const show = defineCommand({
  description: 'Show one agent, and what it can do',
  input: z.strictObject({ name, refresh }),
  positional: ['name'],
  async run(input, { caller }) {
    const data = await showAgent(caller, input.name, input.refresh);
    const cells = Object.entries(data.capabilities);
    const those = (support: string) => cells.flatMap(([what, cell]) => (cell === support ? what : [])).join(', ');
    const text = labelled({
      agent: `${data.name} (${data.kind})`,
      description: data.description,
      state: agentState(data),
      path: data.path,
      problem: data.problem,
      next: data.hint,
      models: data.models?.length ? `${data.models.length}. To see them: dispatch models ${data.name}` : undefined,
      supported: those('supported'),
      emulated: those('emulated'),
      unsupported: those('unsupported'),
      config: JSON.stringify(data.config),
    });
    return { data, text };
  },
});

const add = defineCommand({
  description: 'Add an agent to the config: a program, or the URL of an A2A agent',
  input: addAgentInput.extend({ headers: z.array(z.string()).optional().describe("For a URL, as 'Name: value'") }),
  positional: ['name', 'command', 'args'],
  run: async ({ headers, ...input }, { caller }) =>
    settingOutcome(
      addAgent(caller, headers ? { ...input, headers: parseHeaderLines(headers) } : input),
      `Added ${input.name}`,
    ),
});

const remove = defineCommand({
  description: "Remove an agent's entry from the config. Its program stays",
  input: z.strictObject({ name, scope: addAgentInput.shape.scope }),
  positional: ['name'],
  run: async ({ name, scope }, { caller }) => settingOutcome(removeAgent(caller, name, scope), `Removed ${name}`),
});

/** Asks a yes-or-no question. The end of input counts as no. */
async function confirm(question: string): Promise<boolean> {
  note(`${question} [y/N]`);
  const lines = createInterface({ input: process.stdin, terminal: false });
  const { value = '' } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  return /^y(es)?$/i.test(value.trim());
}

const installing = (action: 'install' | 'update') =>
  defineCommand({
    description: `Show the official command to ${action} an agent, and run it if you agree`,
    input: z.strictObject({
      name,
      yes: z.boolean().optional().describe('Run it without asking'),
      dry_run: z.boolean().optional().describe('Show it, and run nothing'),
    }),
    positional: ['name'],
    async run({ name, yes, dry_run }, { caller, json }) {
      const plan = planInstall(caller, name, action);
      const notes = warningLines(plan.warnings);
      if (dry_run) return { data: { ...plan, ran: false }, text: plan.command, notes };
      // A missing installer fails here, before the user is asked to agree to a command that cannot run.
      installerOf(caller, plan);
      if (!json) for (const line of [...notes, plan.command]) note(line);
      if (!yes && (json || !(await confirm('Run this?')))) {
        throw new DispatchError('permission_denied', `${plan.command} was not run.`, 'To run it unasked, add --yes.');
      }
      const { models: _models, ...now } = await runInstall(caller, plan);
      const data = { ...plan, ran: true, ...now };
      return { data, text: `${name}: ${agentState(now)}`, notes: now.hint ? [now.hint] : [] };
    },
  });

export const command = defineCommand({
  description: 'List, add, install and update agents',
  input: z.strictObject({}),
  run: list.run,
  subcommands: tableOf({ list, show, add, remove, install: installing('install'), update: installing('update') }),
});
