// The one way into this folder. It is imported on first use, so that none of it weighs on the server's start.
import { describeError } from '../../core/errors.ts';
import { watchSkills } from '../../setup/skills.ts';
import { skillRoots } from '../../skills/roots.ts';
import { type Caller, callerPaths } from '../../tasks/caller.ts';
import { catalogueOf, type Skill, skillCatalogue } from '../../tasks/skills.ts';
import type { Changes } from '../changes.ts';

export { getEntry, listEntries, readDirectory } from './extension.ts';
export { promptOf, promptText } from './prompts.ts';
export { listResources, readResource } from './resources.ts';

/** Hosts list once, as they connect, so a broken config costs only its `skill_paths`. The tools report it. */
export async function currentSkills(caller: Caller): Promise<Skill[]> {
  try {
    return (await skillCatalogue(caller)).skills;
  } catch (error) {
    const { code, message } = describeError(error);
    if (code !== 'config_error') throw error;
    console.error(`dispatch: Serving skills without skill_paths. ${message}`);
    return (await catalogueOf(caller, skillRoots(callerPaths(caller), caller.env))).skills;
  }
}

export function announceChanges(caller: Caller, changes: Changes): void {
  changes.watch('skills', () =>
    watchSkills(caller, () => {
      changes.bus.publish({ kind: 'prompts_list_changed' });
      changes.bus.publish({ kind: 'resources_list_changed' });
    }),
  );
}
