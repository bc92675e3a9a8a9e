import { LIMITS } from '../core/limits.ts';
import { clipJson, headBytes, jsonBytes, takeWithin } from '../core/text.ts';
import { createIndex } from '../search/ranking.ts';
import { namedSkill } from '../skills/lookup.ts';
import { rankSkills } from '../skills/rank.ts';
import { type Skill, type SkillCatalogue, type SkillProblem, skillUri } from '../skills/skill.ts';
import { skillBody } from '../skills/text.ts';

const DEFAULT_LIMIT = 10;
const MATCHING_TOOLS = 3;
const DESCRIPTION_BYTES = 1100;
const PROBLEMS_BYTES = 3000;
/** Leaves room for `cut`, `next_offset` and the envelope. */
const RESULT_BYTES = LIMITS.resultBytes - 1000;

export interface ToolSummary {
  name: string;
  description: string;
}

export interface SkillSummary extends Pick<Skill, 'name' | 'description' | 'eligible' | 'missing'> {
  uri: string;
}

export interface FoundSkills {
  skills: SkillSummary[];
  /** How many match, on all pages. */
  total: number;
  tools: ToolSummary[];
  problems: SkillProblem[];
  /** The instructions of a skill that was asked for by name. `folder` holds its supporting files. */
  content?: string;
  folder?: string;
  /** The `offset` that gives the next skills, or the rest of `content`. */
  next_offset?: number;
  cut?: string;
}

export function summaryOf({ name, description, eligible, missing }: Skill): SkillSummary {
  const lacks = takeWithin(
    missing.map((item) => clipJson(item, 200)),
    1000,
  );
  return { name, description: clipJson(description, DESCRIPTION_BYTES), eligible, missing: lacks, uri: skillUri(name) };
}

function load(skill: Skill, offset: number): FoundSkills {
  const result = { skills: [summaryOf(skill)], total: 1, tools: [], problems: [], folder: skill.folder };
  const rest = skillBody(skill).slice(offset);
  const room = RESULT_BYTES - jsonBytes(result);
  let content = headBytes(rest, room);
  while (jsonBytes(content) > room) content = headBytes(content, Math.floor(Buffer.byteLength(content) * 0.9));
  if (content.length === rest.length) return { ...result, content };
  const next_offset = offset + content.length;
  return { ...result, content, next_offset, cut: `The content goes on. Call again with offset ${next_offset}.` };
}

function matchingTools(tools: readonly ToolSummary[], query: string): ToolSummary[] {
  const index = createIndex(tools, {
    name: { weight: 2, text: ({ name }) => name },
    description: { weight: 1, text: ({ description }) => description },
  });
  const best = index.search(query).slice(0, MATCHING_TOOLS);
  return best.map(({ doc }) => ({ name: doc.name, description: clipJson(doc.description, 300) }));
}

export function findIn(
  catalogue: SkillCatalogue,
  input: { query?: string; name?: string; limit?: number; offset?: number },
  { tools, forModel }: { tools: readonly ToolSummary[]; forModel: boolean },
): FoundSkills {
  const { limit = DEFAULT_LIMIT, offset = 0 } = input;
  const [query, name] = [input.query?.trim(), input.name?.trim()];
  if (name) return load(namedSkill(catalogue, name), offset);

  const offered = forModel ? catalogue.skills.filter(({ modelInvocable }) => modelInvocable) : catalogue.skills;
  const matches = query ? rankSkills(offered, query) : offered;
  const problems = takeWithin(
    catalogue.problems.map(({ file, cause }) => ({ file, cause: clipJson(cause, 500) })),
    PROBLEMS_BYTES,
  );
  const others = tools.filter((tool) => tool.name !== 'find_skills');
  const rest = { total: matches.length, tools: query ? matchingTools(others, query) : [], problems };
  const skills = takeWithin(matches.slice(offset, offset + limit).map(summaryOf), RESULT_BYTES - jsonBytes(rest));
  const next = offset + skills.length;
  const unlisted = catalogue.problems.length - problems.length;
  const cut = [
    next < matches.length && `${matches.length - next} more skills: call again with offset ${next}.`,
    unlisted > 0 && `${unlisted} more problems: run dispatch skills check.`,
  ].filter(Boolean);
  return { skills, ...rest, next_offset: next < matches.length ? next : undefined, cut: cut.join(' ') || undefined };
}
