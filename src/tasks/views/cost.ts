import * as z from 'zod';
import { parseInput } from '../../core/parse.ts';
import { parseDuration } from '../../core/time.ts';
import { visitEvents } from '../../store/event-log.ts';
import { hasTaskFolder, taskFolder } from '../../store/layout.ts';
import type { TaskState } from '../../store/record.ts';
import type { Caller } from '../caller.ts';
import { projectTasks } from './list.ts';

export const costInput = z.strictObject({
  since: z.string().optional().describe('An age such as 7d or 12h. Default: all time'),
  group_by: z.enum(['agent', 'model', 'day', 'tag']).optional().describe('Default: agent'),
  cwd: z.string().optional(),
});

/** The three kinds of cost are never added to one another. */
export interface Spending {
  tasks: number;
  input_tokens: number;
  output_tokens: number;
  reported_usd: number;
  estimated_usd: number;
  /** Tokens with neither a reported cost nor a known price. */
  unknown_cost_tokens: number;
}

interface Charge extends Omit<Spending, 'tasks'> {
  task_id: string;
  tags: string[];
  agent: string;
  model?: string;
  /** The day of the charge, in this machine's time zone. */
  day: string;
}

export function localDay(time: number): string {
  return new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 10);
}

/** Each usage event, under the agent and the model of its moment: a task can change both. */
function chargesOf({ ref, record }: TaskState, from: number): Charge[] {
  const charges: Charge[] = [];
  const { task_id, tags } = record;
  let { agent, model } = record;
  let unpriced: Charge[] = [];
  if (!hasTaskFolder(ref)) return charges;
  visitEvents(taskFolder(ref), 0, (event) => {
    if (event.type === 'created') ({ agent, model } = event);
    else if (event.type === 'session') [model, unpriced] = [event.model ?? model, []];
    else if (event.type === 'status') {
      // What the next agent reports does not cover the last one's tokens.
      if (event.agent) [agent, unpriced] = [event.agent, []];
      if (event.model !== undefined) model = event.model ?? undefined;
    } else if (event.type === 'usage' && Date.parse(event.at) >= from) {
      const { input_tokens, output_tokens, cost_usd, estimated_cost_usd } = event;
      const isUnknown = cost_usd === null && estimated_cost_usd === undefined;
      const charge = {
        ...{ task_id, tags, agent, model, day: localDay(Date.parse(event.at)), input_tokens, output_tokens },
        reported_usd: cost_usd ?? 0,
        estimated_usd: estimated_cost_usd ?? 0,
        unknown_cost_tokens: isUnknown ? input_tokens + output_tokens : 0,
      };
      charges.push(charge);
      if (isUnknown) unpriced.push(charge);
      // Claude Code counts tokens at each request, and gives their cost together at the end of the turn.
      else if (cost_usd !== null) for (const earlier of unpriced.splice(0)) earlier.unknown_cost_tokens = 0;
    }
  });
  return charges;
}

/** All that the project's tasks have spent since a time. */
export function projectCharges(caller: Caller, from: number, cwd?: string): Charge[] {
  return [...projectTasks(caller, { cwd })]
    .filter(({ record }) => record.usage && Date.parse(record.updated_at) >= from)
    .flatMap((state) => chargesOf(state, from));
}

function sumOf(charges: readonly Charge[]): Spending {
  const sum = (field: Exclude<keyof Spending, 'tasks'>) =>
    Number(charges.reduce((total, charge) => total + charge[field], 0).toFixed(8));
  return {
    tasks: new Set(charges.map(({ task_id }) => task_id)).size,
    input_tokens: sum('input_tokens'),
    output_tokens: sum('output_tokens'),
    reported_usd: sum('reported_usd'),
    estimated_usd: sum('estimated_usd'),
    unknown_cost_tokens: sum('unknown_cost_tokens'),
  };
}

/** A charge counts under each of its keys. The groups come in the order of their keys. */
export function groupCharges(charges: readonly Charge[], keysOf: (charge: Charge) => string[]) {
  const groups = new Map<string, Charge[]>();
  for (const charge of charges) {
    for (const key of keysOf(charge)) groups.get(key)?.push(charge) ?? groups.set(key, [charge]);
  }
  return [...groups.keys()].sort().map((key) => ({ key, ...sumOf(groups.get(key) ?? []) }));
}

export async function costReport(caller: Caller, given: z.input<typeof costInput> = {}) {
  const { since, group_by = 'agent', cwd } = parseInput(costInput, given);
  const charges = projectCharges(caller, since ? Date.now() - parseDuration(since) : 0, cwd);
  const keysOf = (charge: Charge) =>
    group_by === 'tag' ? (charge.tags.length ? charge.tags : ['(no tag)']) : [charge[group_by] ?? '(unknown)'];
  return { since, group_by, groups: groupCharges(charges, keysOf), total: sumOf(charges) };
}
