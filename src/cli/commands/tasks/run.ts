import * as z from 'zod';
import { DispatchError } from '../../../core/errors.ts';
import { shellWord } from '../../../core/shell-word.ts';
import type { DryRun } from '../../../tasks/actions/dry-run.ts';
import { runTask } from '../../../tasks/actions/run.ts';
import { localRunInput } from '../../../tasks/spec/input.ts';
import { attend, attendFlags, splitAttendance } from '../../attend.ts';
import { defineCommand, type Outcome } from '../../command.ts';
import { warningLines } from '../../format/columns.ts';
import { withPipedText } from '../../piped.ts';

function parseVariable(pair: string): [string, string] {
  const at = pair.indexOf('=');
  if (at > 0) return [pair.slice(0, at), pair.slice(at + 1)];
  throw new DispatchError('invalid_input', 'An --env has no name or no "=".', 'Write it as NAME=value.');
}

function showDryRun(plan: DryRun): Outcome {
  const lines = [
    `agent: ${plan.agent}${plan.model ? ` (${plan.model})` : ''}, ${plan.permission}, ${plan.mode}, in ${plan.cwd}`,
    `command: ${plan.command.map(shellWord).join(' ')}`,
    `variables: ${plan.env.join(' ')}`,
    ...Object.entries(plan.capabilities).map(([capability, support]) => `${capability}: ${support}`),
  ];
  return { data: plan, text: lines.join('\n'), notes: warningLines(plan.warnings) };
}

export const command = defineCommand({
  description: 'Hand a task to an agent and follow it. With --json, return at once',
  input: localRunInput.extend({
    prompt: localRunInput.shape.prompt.describe('The whole task. Piped text is added to it'),
    agent: localRunInput.shape.agent.describe('An agent or alias from dispatch models'),
    wait_seconds: localRunInput.shape.wait_seconds.describe('Wait at most this long for the result'),
    dry_run: localRunInput.shape.dry_run.describe('Show what would run, and start nothing'),
    env: z.array(z.string()).optional().describe("NAME=value, for the agent's program"),
    detach: z.boolean().optional().describe("Print the task's id and return at once"),
    stdin: z.boolean().optional().describe('Wait for standard input, however late it starts'),
    ...attendFlags,
  }),
  positional: ['prompt'],
  examples: [
    'dispatch run "fix the failing test"',
    'git diff | dispatch run "review this" --permission read_only -q',
    'dispatch run --from plan.md --agent codex --worktree --verify "npm test"',
    'id=$(dispatch run "update the docs" --detach)',
  ],
  async run({ stdin, ...given }, context) {
    const { attendance, input } = splitAttendance(given, context.json ? 'detach' : 'follow');
    const env = input.env && Object.fromEntries(input.env.map(parseVariable));
    const task = await runTask(context.caller, { ...input, ...(await withPipedText(context, input, stdin)), env });
    return 'dry_run' in task ? showDryRun(task) : attend(task, attendance, context);
  },
});
