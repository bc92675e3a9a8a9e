import * as z from 'zod';
import { preset } from '../../core/preset.ts';
import { taskId, waitSeconds } from '../arguments.ts';

/** What any caller may ask for. */
export const runInput = z.strictObject({
  prompt: z.string().optional().describe('The whole task. The worker sees nothing of your conversation.'),
  from: z.string().optional().describe('A file that holds the prompt or a plan'),
  cwd: z.string().optional(),
  title: z.string().optional(),
  wait_seconds: waitSeconds.describe('Wait this long for the result. Default 0'),
  key: z.string().min(1).optional().describe('A repeated key returns the first task'),
  after: z.array(taskId).max(50).optional().describe('Start when these tasks have completed, with their results'),
  pool: z.string().optional().describe('Run on this pool of machines; then call apply'),
  dry_run: z.boolean().optional(),
  ...preset.shape,
});

/** The command line and the library may also set variables and raw arguments. */
export const localRunInput = runInput.extend({
  env: z
    .record(z.string().regex(/^[A-Za-z_]\w*$/), z.string())
    .optional()
    .describe("Variables for the agent's program"),
  agent_args: z.array(z.string()).optional().describe("Raw arguments for the agent's program"),
});
export type RunInput = z.input<typeof localRunInput>;
