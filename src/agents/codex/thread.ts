import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { ConversationSetup } from '../driver.ts';
import { filesIn } from '../project/files.ts';
import { projectOf } from '../project/view.ts';
import { type AppServer, initialize } from './app-server.ts';
import { chooseConfiner } from './confinement.ts';
import { checkEffort, modelLimits } from './models.ts';
import { readAuth, readUserConfig } from './probe.ts';
import { readProjectConfig } from './project/config.ts';
import { type Hooks, trustHooks } from './project/hooks.ts';
import { threadReply } from './protocol.ts';
import { developerInstructions, resumeParams, type Surroundings, startParams, unreadableFolder } from './settings.ts';

const readText = (path: string) => readFile(path, 'utf8').catch(() => '');

/** Adds a message to what the model reads, without starting a turn. */
export function addToHistory(server: AppServer, threadId: string, role: 'user' | 'developer', text: string) {
  const items = [{ type: 'message', role, content: [{ type: 'input_text', text }] }];
  return server.call('thread/inject_items', { threadId, items });
}

async function hasAllowRules(folder: string): Promise<boolean> {
  const names = (await readdir(folder).catch(() => [])).filter((name) => name.endsWith('.rules'));
  const rules = await Promise.all(names.map((name) => readText(join(folder, name))));
  return rules.some((text) => /decision\s*=\s*["']allow/.test(text));
}

function requestThread(server: AppServer, setup: ConversationSetup, surroundings: Surroundings) {
  const { session } = setup;
  if (!session) return server.request('thread/start', startParams(setup, surroundings), threadReply);
  const method = session.forkFrom ? 'thread/fork' : 'thread/resume';
  return server.request(method, resumeParams(session.id, setup, surroundings), threadReply);
}

/** Starts, resumes or forks the thread of a conversation, and announces it. */
export async function openThread(server: AppServer, setup: ConversationSetup, hooks: Hooks) {
  const { program, permission, session, stateDir, emit } = setup;
  const { codexHome } = await initialize(server);
  const view = projectOf('codex', setup);
  const [user, project, hookState, confiner] = await Promise.all([
    readUserConfig(server),
    readProjectConfig(server, setup, view),
    trustHooks(server, setup, hooks),
    chooseConfiner(server, setup),
  ]);
  if (confiner.by === 'codex') await mkdir(unreadableFolder(stateDir), { recursive: true });

  // The login is checked here because Codex does not check it: it would call the model and retry on the 401.
  const { auth, auth_source: variable } = await readAuth(server, program, user);
  if (auth === 'missing') {
    throw variable
      ? new DispatchError('auth', `Codex's model provider needs ${variable}.`, `Set ${variable}, then resume.`)
      : new DispatchError('auth', 'Codex is not logged in.', 'Run `codex login`, then resume.');
  }

  const surroundings = { user, project, hookState, confiner };
  const { thread, model } = await requestThread(server, setup, surroundings);
  if (setup.options?.effort) checkEffort(await modelLimits(server, model), setup.options);
  emit({ type: 'session', session_id: thread.id, model });

  // On resume, Codex 0.177.3 keeps the first instructions and shows the model no new ones.
  const instructions = developerInstructions(setup, surroundings);
  const lastGiven = (folder: string) => join(folder, 'codex-instructions.md');
  if (session && instructions && instructions !== (await readText(lastGiven(session.forkFrom ?? stateDir)))) {
    await addToHistory(server, thread.id, 'developer', instructions);
  }
  await writeFile(lastGiven(stateDir), instructions);

  const unused = [...project.unused, ...filesIn(view.folders, ['.codex/agents'])];
  if (unused.length && permission !== 'danger') {
    emit({
      type: 'warning',
      message: `Below danger, Codex works without these, trusted or not: ${unused.join(', ')}.`,
    });
  }
  // The app server, unlike `codex exec`, has no switch that sets the user's rules aside.
  if (permission === 'ask' && codexHome && (await hasAllowRules(join(codexHome, 'rules')))) {
    const message = `Codex runs the commands that your rules in ${join(codexHome, 'rules')} allow without asking.`;
    emit({ type: 'warning', message });
  }
  return { ...thread, model, confinedBy: confiner.by };
}
