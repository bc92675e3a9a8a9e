import * as z from 'zod';
import { parseHeaderLines } from '../../../agents/a2a/headers.ts';
import { agentUrl } from '../../../core/agent-entry.ts';
import { DispatchError } from '../../../core/errors.ts';
import { defineCommand } from '../../command.ts';
import { statusExitCode } from '../../exit-codes.ts';

export const command = defineCommand({
  description: 'Send one message to an A2A agent, and print its reply',
  input: z.strictObject({
    message: z.string().min(1).optional().describe('What to say'),
    url: agentUrl.describe('The agent, or its card'),
    headers: z.array(z.string()).optional().describe("As 'Name: value'"),
    probe: z.boolean().optional().describe("Print the agent's card, and send nothing"),
    context_id: z.string().optional().describe('Continue this conversation'),
    task_id: z.string().optional().describe("Answer this remote task's question"),
  }),
  positional: ['message'],
  async run({ message, url, headers, probe = false, context_id, task_id }, { caller }) {
    if (probe === (message !== undefined)) {
      const cause = probe ? 'Both a message and --probe were given.' : 'No message was given.';
      throw new DispatchError('invalid_input', cause, 'Give a message, or --probe to see the card.');
    }
    const { openRemote } = await import('../../../agents/a2a/conversation.ts');
    const from = { contextId: context_id, taskId: task_id };
    const remote = await openRemote({ url, headers: parseHeaderLines(headers), env: caller.env, from });
    if (message === undefined) return { data: remote.card, text: JSON.stringify(remote.card, null, 2) };
    const { text, inputRequired, choices, contextId, taskId } = await remote.send(message);
    const status = inputRequired ? 'input_required' : 'completed';
    return {
      data: { status, text, choices, context_id: contextId, task_id: taskId },
      text,
      notes: inputRequired ? [`To answer, send again with --task-id ${taskId}`] : [],
      exitCode: statusExitCode(status),
    };
  },
});
