// Decides what confines a thread's commands, once Codex has started.
import * as z from 'zod';
import type { ConversationSetup } from '../driver.ts';
import type { AppServer } from './app-server.ts';
import { type Confiner, hookCommand } from './settings.ts';

const hooksReply = z.object({
  data: z.array(
    z.object({ hooks: z.array(z.object({ key: z.string(), command: z.string().nullish(), currentHash: z.string() })) }),
  ),
});

async function findHook(server: AppServer, cwd: string, wrapper: string) {
  const listed = await server.request('hooks/list', { cwds: [cwd] }, hooksReply).catch(() => undefined);
  const hook = listed?.data.flatMap(({ hooks }) => hooks).find(({ command }) => command === hookCommand(wrapper));
  return hook && { key: hook.key, hash: hook.currentHash };
}

function ownSandboxWorks(server: AppServer): Promise<boolean> {
  const trial = { command: ['/bin/sh', '-c', ':'], sandboxPolicy: { type: 'readOnly' } };
  return server.request('command/exec', trial, z.object({ exitCode: z.number() })).then(
    ({ exitCode }) => exitCode === 0,
    () => false,
  );
}

/** Codex keeps its own sandbox where the hook is not loaded, as under a managed config that forbids hooks. */
export async function chooseConfiner(
  server: AppServer,
  { cwd, wrapper, sandbox }: ConversationSetup,
): Promise<Confiner> {
  if (!wrapper || !sandbox) return { by: 'codex' };
  const [hook, works] = await Promise.all([findHook(server, cwd, wrapper), sandbox.works]);
  if (hook && works) return { by: 'wrapper', hook };
  const own = sandbox.forOwnSandbox();
  return hook && !(own && (await ownSandboxWorks(server))) ? { by: 'wrapper', hook } : { by: 'codex', hook, ...own };
}
