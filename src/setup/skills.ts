// The search index is imported on first use, since every server loads this file at start.

import * as z from 'zod';
import { parseInput } from '../core/parse.ts';
import { type Scan, sameScan } from '../skills/scan.ts';
import type { Caller } from '../tasks/caller.ts';
import { callerRoots, scanAll, skillCatalogue } from '../tasks/skills.ts';
import type { FoundSkills, ToolSummary } from './found-skills.ts';

export const findSkillsInput = z.strictObject({
  query: z.string().optional().describe('The job, in words. Omit to list'),
  name: z.string().optional().describe("Load this skill's instructions"),
  limit: z.int().min(1).optional(),
  offset: z.int().min(0).optional(),
  cwd: z.string().optional(),
});
type FindSkillsInput = z.input<typeof findSkillsInput>;

/** Searches, lists or loads. `tools` are the server's own, of which those that match a query are named too. */
export async function findSkills(
  caller: Caller,
  given: FindSkillsInput = {},
  tools: readonly ToolSummary[] = [],
): Promise<FoundSkills> {
  const input = parseInput(findSkillsInput, given);
  const [{ findIn }, catalogue] = await Promise.all([import('./found-skills.ts'), skillCatalogue(caller, input.cwd)]);
  return findIn(catalogue, input, { tools, forModel: caller.remote ?? false });
}

const WATCH_MS = 500;
/** Looking takes at most one part in this many of the time. */
const WATCH_SHARE = 100;

/**
 * Calls `onChange` after a skill, a file beside one or a root has come or gone, or a SKILL.md was edited. It scans at
 * once, so start it with the first listing and not with the server. It keeps no process alive. Returns the stop. It
 * polls, since file events would take a watch for each of thousands of folders, and miss roots that do not exist yet.
 */
export function watchSkills(caller: Caller, onChange: () => void, cwd?: string): () => void {
  let last: Scan[] | undefined;
  let timer: NodeJS.Timeout | undefined;
  function look(): void {
    const [started, earlier] = [performance.now(), last];
    try {
      last = scanAll(caller, callerRoots(caller, cwd));
    } catch {
      // A config that is being edited, or a project that is gone: the next call says so.
    }
    const same = last?.length === earlier?.length && (last ?? []).every((scan, at) => sameScan(scan, earlier?.[at]));
    // A look that had files to read says nothing of what the next will cost.
    const pause = same ? (performance.now() - started) * WATCH_SHARE : 0;
    const first = timer === undefined;
    timer = setTimeout(look, Math.max(WATCH_MS, pause)).unref();
    if (!same && !first) onChange();
  }
  look();
  return () => clearTimeout(timer);
}
