import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ConversationSettings } from '../driver.ts';
import { textOf } from '../project/files.ts';

/** Puts a briefing before a prompt, unless the session has heard it. ACP has no way to add to a system prompt. */
export function pendingBriefing({ session, stateDir }: ConversationSettings, briefing = '') {
  const lastHeard = (folder: string) => join(folder, 'briefing.md');
  let isPending = briefing !== '' && !(session && textOf(lastHeard(session.forkFrom ?? stateDir)) === briefing);
  return {
    before: (text: string): string => (isPending ? `${briefing}\n\n${text}` : text),
    heard(): void {
      if (isPending) writeFileSync(lastHeard(stateDir), briefing);
      isPending = false;
    },
  };
}
