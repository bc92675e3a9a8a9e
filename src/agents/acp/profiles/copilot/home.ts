// Under ACP, Copilot CLI 1.0.102 runs .github/hooks in any folder and ignores `disableAllHooks`. Only `disabledHooks` in
// the user's settings stops a hook, and only the user's list of trusted folders decides on the project's settings. So
// it is given a stand-in for the user's folder, with changed copies of those two files and links to all else.
import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../../../../core/parse.ts';
import { parseJsonc } from '../../../../system/jsonc.ts';
import { userHome } from '../../../../system/project-paths.ts';
import type { Program } from '../../../driver.ts';
import type { ActiveFile } from '../../../project/active-files.ts';
import { entriesOf, textOf, textsAt } from '../../../project/files.ts';
import { projectOf, refuseWithheld } from '../../../project/view.ts';
import type { Launch, LaunchSettings } from '../../profile.ts';
import { emptyFolder } from '../empty-folder.ts';

const LISTING_TIMEOUT_MS = 60_000;
/** The two files that are copied, and what lasts only while another process has a file open. */
const UNLINKED = /^(?:config|settings)\.json$|\.lock$|-(?:wal|shm)$/;

const hookList = z.object({
  result: z.object({ hooks: z.array(z.object({ disableKey: z.string() })).min(1), errors: z.tuple([]) }),
});

export const copilotHome = ({ env }: Program): string => env.COPILOT_HOME || join(userHome(env), '.copilot');

/**
 * Asks Copilot CLI for the keys that switch the project's hooks off. It opens no session, so no hook runs. Returns
 * nothing unless each hook has a key.
 */
async function hookKeys(settings: LaunchSettings, folder: string): Promise<string[] | undefined> {
  const { program, cwd } = settings;
  emptyFolder(folder);
  // Only the hooks of a trusted folder are listed.
  const trustedFolders = projectOf('copilot', settings).folders;
  writeFileSync(join(folder, 'config.json'), JSON.stringify({ trustedFolders }));
  const params = { projectPaths: [cwd], excludeHostHooks: true };
  const request = JSON.stringify({ jsonrpc: '2.0', id: 'hooks', method: 'hooks.discover', params });
  const args = [...program.args, '--headless', '--stdio', '--no-auto-login', `--config-dir=${folder}`];
  const output = await new Promise<string>((done) => {
    const options = { cwd: folder, env: program.env, timeout: LISTING_TIMEOUT_MS };
    const { stdin, stdout } = execFile(program.command, args, options, (_error, printed) => done(printed));
    stdin?.on('error', () => {}).write(`Content-Length: ${Buffer.byteLength(request)}\r\n\r\n${request}`);
    stdout?.on('data', (text: string) => text.includes('"hooks"') && stdin?.end());
  });
  const [reply] = output.split(/Content-Length: \d+\s+/).flatMap((text) => parseJson(hookList, text) ?? []);
  return reply?.result.hooks.map(({ disableKey }) => disableKey);
}

/** Starts Copilot CLI so that it trusts no folder, and runs no hook of `hookFiles`. The user's own hooks still run. */
export function standInHome(settings: LaunchSettings, hookFiles: ActiveFile[]): Launch {
  const folder = join(settings.stateDir, 'copilot-home');
  const own = resolve(settings.cwd, copilotHome(settings.program));
  function copyOf(name: string) {
    const { trustedFolders: _a, trusted_folders: _b, ...rest } = parseJsonc(textOf(join(own, name)), join(own, name));
    return rest;
  }
  return {
    // COPILOT_HOME would reach the tasks that the worker dispatches.
    args: [`--config-dir=${folder}`],
    // This file can hold the user's token, so it is among those that are removed.
    files: { [join(folder, 'config.json')]: JSON.stringify({ ...copyOf('config.json'), disabledHooks: undefined }) },
    async prepare() {
      const keys = hookFiles.length ? await hookKeys(settings, folder) : [];
      if (!keys) refuseWithheld(settings, projectOf('copilot', settings), hookFiles);
      emptyFolder(folder);
      // The conversation is kept in the user's folder, where a later start finds it with or without the stand-in.
      mkdirSync(join(own, 'session-state'), { recursive: true, mode: 0o700 });
      for (const { name } of entriesOf(own)) if (!UNLINKED.test(name)) symlinkSync(join(own, name), join(folder, name));
      const users = copyOf('settings.json');
      const disabledHooks = [...textsAt(users, 'disabledHooks'), ...(keys ?? [])];
      writeFileSync(join(folder, 'settings.json'), JSON.stringify({ ...users, disabledHooks }), { mode: 0o600 });
    },
  };
}
