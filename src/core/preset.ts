import * as z from 'zod';
import { modelName, runOptions, seconds } from './options.ts';
import { permission } from './permission.ts';

/**
 * The arguments of a run that a task keeps as they were given. One that is added here is a tool's argument, a flag and
 * an alias's field, is stored in the grant, is copied to a fork and travels to a pool.
 */
export const keptArguments = z
  .object({
    verify: z
      .string()
      .trim()
      .min(1)
      .max(10_000)
      .describe('A shell command that must pass; failures go back to the worker'),
    fallback: z.array(z.string()).max(10).describe('Agents that take over on a rate limit or a missing login'),
    timeout_seconds: seconds.positive(),
  })
  .partial();

/** The arguments of a run that an alias can hold too. */
export const preset = z
  .strictObject({
    agent: z.string().describe('An agent or alias from list_models'),
    model: modelName,
    mode: z
      .enum(['auto', 'direct', 'plan', 'discuss'])
      .describe('plan: keeps a checklist. discuss: drafts an approach, then asks'),
    permission: permission.describe('Default auto: edits, runs sandboxed commands, asks for the rest'),
    tags: z.array(z.string().min(1).max(64)).max(20),
    skills: z.array(z.string().min(1)).max(50).describe('Names from find_skills'),
    worktree: z.boolean().describe('Work in a git worktree of its own; then call apply'),
    base: z
      .string()
      .trim()
      .min(1)
      .max(300)
      .describe('Start a worktree from this git ref, or from this task when it completes'),
    ...keptArguments.shape,
    options: runOptions,
  })
  .partial();

/** A named model, a persona and a preset of run arguments, in one. */
export const alias = preset.extend({
  prompt: z.string().optional().describe('Standing instructions for the worker'),
  description: z.string().optional().describe('Makes the alias a tool, ask_<name>'),
});
export type Alias = z.infer<typeof alias>;
