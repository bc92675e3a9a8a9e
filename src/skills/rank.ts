import { createIndex, type SearchIndex } from '../search/ranking.ts';
import { type Skill, skillName } from './skill.ts';

const CACHED_INDEXES = 4;
let indexes: { skills: readonly Skill[]; index: SearchIndex<Skill> }[] = [];

function indexOf(skills: readonly Skill[]): SearchIndex<Skill> {
  const entry = indexes.find(
    (known) => known.skills.length === skills.length && known.skills.every((skill, at) => skill === skills[at]),
  ) ?? {
    skills,
    index: createIndex(skills, {
      name: { weight: 2, text: ({ name }) => name },
      tags: { weight: 2, text: ({ tags }) => tags.join(' ') || undefined },
      description: { weight: 1, text: ({ description, whenToUse = '' }) => `${description} ${whenToUse}` },
    }),
  };
  indexes = [entry, ...indexes.filter((known) => known !== entry)].slice(0, CACHED_INDEXES);
  return entry.index;
}

/** The skills that match, the best first. One whose name is the whole query leads. */
export function rankSkills(skills: readonly Skill[], query: string): Skill[] {
  const wanted = skillName(query);
  const exact = skills.filter(({ name }) => name === wanted);
  const hits = indexOf(skills).search(query);
  return [...exact, ...hits.map(({ doc }) => doc).filter(({ name }) => name !== wanted)];
}
