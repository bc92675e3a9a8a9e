import type { ModelInfo } from '../driver.ts';

const wordsOf = (name: string) =>
  name
    .toLowerCase()
    .split(/[^a-z0-9]+/)
    .filter(Boolean);

/** The numbers in an id, which order the versions of one model. */
const versionOf = (id: string) => (id.match(/\d+/g) ?? []).join('.');

/** Strips the suffix with which Claude Code marks a variant of a model, as in claude-sonnet-4-6[1m]. */
export const withoutVariant = (id: string): string => id.replace(/\[[^[\]]*\]$/, '');

/** Whether an entry of an agent's list is `model`, or an alias of it. */
export const standsFor = ({ id, resolved }: ModelInfo, model: string): boolean =>
  id === model || (resolved !== undefined && [resolved, withoutVariant(resolved)].includes(model));

/**
 * The id that a name stands for among an agent's models: the id itself, its last part or its display name, or a short
 * name such as `sonnet`, which gives the newest and plainest model that has those words.
 */
export function resolveModel(name: string, models: readonly ModelInfo[]): string | undefined {
  // A full id is not traded for its alias, which may stand for another model when the task is resumed.
  if (models.some((model) => standsFor(model, name))) return name;
  const wanted = name.toLowerCase();
  const byDefault = models.toSorted((a, b) => Number(b.default ?? false) - Number(a.default ?? false));
  const same = byDefault.find(({ id, name: shown }) =>
    [id, id.slice(id.indexOf('/') + 1), shown].some((known) => known?.toLowerCase() === wanted),
  );
  // A name with a number means one model. If the list lacks that model, no similar one is chosen instead.
  if (same || /\d/.test(name)) return same?.id;
  const words = wordsOf(name);
  return byDefault
    .map(({ id }) => id)
    .filter((id) => words.length && words.every((word) => wordsOf(id).includes(word)))
    .sort((a, b) => versionOf(b).localeCompare(versionOf(a), 'en', { numeric: true }) || a.length - b.length)[0];
}
