import * as z from 'zod';
import { parseHeaderLines } from '../../../agents/a2a/headers.ts';
import { agentUrl } from '../../../core/agent-entry.ts';
import { DispatchError } from '../../../core/errors.ts';
import { taskId } from '../../../tasks/arguments.ts';
import type { Caller } from '../../../tasks/caller.ts';
import { runInput } from '../../../tasks/spec/input.ts';
import { LocalPartner } from '../../chat/local.ts';
import { converse } from '../../chat/loop.ts';
import type { Partner } from '../../chat/partner.ts';
import { defineCommand } from '../../command.ts';
import { hasKeyboard, withKeyboard } from '../../keyboard.ts';

const chatInput = runInput
  .pick({ agent: true, model: true, permission: true, cwd: true, worktree: true, skills: true, tags: true })
  .extend({
    task_id: taskId.optional().describe('Return to this task'),
    url: agentUrl.optional().describe('Talk to the A2A agent at this URL'),
    headers: z.array(z.string()).optional().describe("For --url, as 'Name: value'"),
  });

const refusal = (message: string, hint: string) => new DispatchError('invalid_input', message, hint);

async function partnerFor(
  caller: Caller,
  { task_id, url, headers, ...settings }: z.output<typeof chatInput>,
): Promise<Partner> {
  const [setting] = Object.keys(settings);
  if (headers && !url) throw refusal('--header needs --url.', 'Give both, or neither.');
  if (url && (task_id || setting)) {
    throw refusal(`--url does not go with ${setting ? `--${setting}` : 'a task id'}.`, 'Give only one of them.');
  }
  if (task_id && setting) {
    throw refusal(
      `--${setting} is for a new task.`,
      'In the chat, use @agent or $skill. Or see dispatch resume --help.',
    );
  }
  if (!url) return new LocalPartner(caller, settings, task_id);
  const { RemotePartner } = await import('../../chat/remote.ts');
  const partner = new RemotePartner({ url, headers: parseHeaderLines(headers), env: caller.env });
  await partner.connect();
  return partner;
}

export const command = defineCommand({
  description: 'Hold a conversation with an agent. A leading @agent picks it, and $skill attaches a skill',
  input: chatInput,
  positional: ['task_id'],
  examples: [
    'dispatch chat --agent codex --permission ask',
    'dispatch chat TASK',
    "dispatch chat --url https://example.com/a2a --header 'X-Team: docs'",
  ],
  async run(input, { caller, json }) {
    if (json) throw refusal('chat has no --json form.', 'Use dispatch run --json --follow, and dispatch resume.');
    const partner = await partnerFor(caller, input);
    await withKeyboard((keyboard) => converse(partner, keyboard));
    const { farewell, exitCode } = partner.leave();
    return { data: undefined, notes: farewell ? [farewell] : [], exitCode: hasKeyboard() ? 0 : exitCode };
  },
});
