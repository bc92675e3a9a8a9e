import type { ConversationSettings } from '../../driver.ts';
import { projectOf } from '../../project/view.ts';

export { filesIn, textOf } from '../../project/files.ts';

/** The folders from `cwd` up to the root of its repository. */
export const projectFolders = (settings: ConversationSettings): string[] => projectOf('copilot', settings).folders;
