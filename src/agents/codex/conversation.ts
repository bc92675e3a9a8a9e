import { DispatchError } from '../../core/errors.ts';
import type { AgentEvent, Conversation, ConversationSetup } from '../driver.ts';
import { NO_FINAL_MESSAGE } from '../warnings.ts';
import { type AppServer, startAppServer } from './app-server.ts';
import { Exchange } from './exchange.ts';
import { checkImages, modelLimits } from './models.ts';
import { projectHooks } from './project/hooks.ts';
import { serveRules } from './project/rules.ts';
import { notification } from './protocol.ts';
import { answerRequest } from './requests.ts';
import { followRollout } from './rollout.ts';
import { codexArgs } from './settings.ts';
import { openThread } from './thread.ts';
import { createTranslator } from './translate.ts';

/** How often the rollout is read. A new thread's rollout and its folder do not exist yet, so they cannot be watched. */
const ROLLOUT_POLL_MS = 200;

const interrupted = () => new DispatchError('invalid_state', 'The turn was interrupted.', 'Resume to continue.');

export async function openConversation(setup: ConversationSetup): Promise<Conversation> {
  const { program, cwd, observer, session } = setup;
  const confined = setup.permission !== 'danger';
  const translator = createTranslator({ cwd, session, confined, userShell: program.env.SHELL });
  const emitAll = (events: AgentEvent[]) => {
    for (const event of events) setup.emit(event);
  };
  let exchange: Exchange | undefined;
  let settled: Promise<unknown> = Promise.resolve();
  let readRollout = () => {};

  const hooks = await projectHooks(setup);
  const stopRules = await serveRules(setup);
  const server: AppServer = startAppServer(
    { program, cwd, observer, args: codexArgs(setup.wrapper, hooks), emit: (event) => setup.emit(event) },
    {
      notified(call) {
        const parsed = notification.safeParse(call).data;
        if (!parsed) return;
        // Codex sends its usage once a request's tools are done. Reading the rollout then reports a refused call before
        // what follows it.
        if (parsed.method === 'thread/tokenUsage/updated') readRollout();
        emitAll(translator.notification(parsed));
        exchange?.observe(parsed);
      },
      requested: (call, signal) => answerRequest(call, signal, { setup, server, patchOf: translator.patchOf }),
    },
  );
  void server.ended.then(stopRules);
  void server.ended.then((error) => exchange?.abandon(error));

  const thread = await openThread(server, setup, hooks).catch((error: unknown) => {
    stopRules();
    void server.close();
    throw error;
  });
  if (thread.path) readRollout = followRollout(thread.path, (record) => emitAll(translator.rolloutRecord(record)));

  return {
    ownSandbox: setup.wrapper && thread.confinedBy === 'codex' ? 'codex' : undefined,
    async send(text, images = []) {
      if (images.length) checkImages(await modelLimits(server, thread.model));
      exchange = new Exchange(server, thread.id, (question, signal) => setup.ask(question, signal));
      const poll = setInterval(readRollout, ROLLOUT_POLL_MS);
      const run = exchange.run(text, images);
      settled = run.catch(() => {});
      try {
        const result = await run;
        if (!result) setup.emit({ type: 'warning', message: NO_FINAL_MESSAGE });
        return { text: result };
      } finally {
        exchange = undefined;
        clearInterval(poll);
        readRollout();
      }
    },
    steer: async (text) => (await exchange?.steer(text)) ?? false,
    async interrupt() {
      await exchange?.stop(interrupted());
      await settled;
    },
    close: () => server.close(),
  };
}
