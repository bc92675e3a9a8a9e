import { spawn } from 'node:child_process';
import * as z from 'zod';
import { dispatchHome, type Env } from '../../../system/project-paths.ts';
import { defineCommand } from '../../command.ts';
import { DEFAULT_PORT, startServing } from '../../serving.ts';

/** Tries to open a browser. A failure is ignored, since the printed link still works. */
function openInBrowser(url: string, env: Env): void {
  const opener = env.BROWSER || (process.platform === 'darwin' ? 'open' : 'xdg-open');
  spawn(opener, [url], { env, detached: true, stdio: 'ignore' })
    .on('error', () => {})
    .unref();
}

export const command = defineCommand({
  description: "Open the live board of this project's tasks, and serve it if no server does",
  input: z.strictObject({
    port: z.int().min(0).max(65_535).optional().describe(`For a new server. Default: ${DEFAULT_PORT}, or a free one`),
    print: z.boolean().optional().describe('Only print the link'),
  }),
  async run({ port, print }, { caller }) {
    const { findServer } = await import('../../../http/directory.ts');
    const { issuePass, PASS_MINUTES } = await import('../../../board/pass.ts');
    const serveOn = (chosen: number) => startServing(caller, { host: '127.0.0.1', port: chosen });
    const running = findServer(caller);
    const origin =
      running ?? (await (port === undefined ? serveOn(DEFAULT_PORT).catch(() => serveOn(0)) : serveOn(port))).origin;
    const url = `${origin}/#pass=${issuePass(dispatchHome(caller.env))}`;
    if (!print) openInBrowser(url, caller.env);
    const notes = [`The link signs one tab in, within ${PASS_MINUTES} minutes.`];
    if (!running) notes.push('Serving until Ctrl-C. Tasks go on after that.');
    return { data: { url, serving: !running }, text: url, notes };
  },
});
