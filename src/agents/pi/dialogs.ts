import { askUserTool } from '../ask-user.ts';
import type { ConversationSetup } from '../driver.ts';
import { actionOf, type ToolFolders } from './actions.ts';
import { type ExtensionRequest, type RecordOf, requestIn } from './protocol.ts';
import { ALLOW } from './wire.ts';

type Dialog = RecordOf<'extension_ui_request'>;
type Answer = { value: string } | { confirmed: boolean } | { cancelled: true };

/** The dialog methods that wait for an answer. The other methods only display something. */
const AWAITS_ANSWER = new Set(['input', 'editor', 'select', 'confirm']);

interface Dialogs {
  show(dialog: Dialog): void;
  /** Withdraws the dialogs of one tool call, or all of them. pi does not say when it stops waiting for one. */
  withdraw(toolCallId?: string): void;
}

/** Turns the dialogs of pi's extensions into questions and approvals. */
export function createDialogs(
  setup: Pick<ConversationSetup, 'ask' | 'approve' | 'sandbox'>,
  toolFolders: ToolFolders,
  respond: (id: string, answer: Answer) => void,
): Dialogs {
  const open = new Set<{ toolCallId?: string; finish(answer: Answer): void }>();

  async function answerOwn(request: ExtensionRequest, signal: AbortSignal): Promise<Answer> {
    if (request.kind === 'question') {
      const question = askUserTool.parse(request.input);
      return { value: question ? await setup.ask(question, signal) : askUserTool.usage };
    }
    const action = actionOf(request.name, request.input, toolFolders);
    const decision = await setup.approve(action, signal);
    if (!decision.allow) return { value: `Denied: ${decision.reason}` };
    const redirected = action.kind === 'command' && setup.sandbox?.redirect(action.command);
    return { value: redirected ? `${ALLOW}\n${redirected}` : ALLOW };
  }

  /** Answers a dialog of one of the user's extensions, which is how pi's users come by a question tool. */
  async function answerOther(dialog: Dialog, signal: AbortSignal): Promise<Answer> {
    const text = [dialog.title, dialog.message, dialog.prefill].filter(Boolean).join('\n');
    const choices = dialog.method === 'confirm' ? ['yes', 'no'] : dialog.options;
    if (!choices?.length) return { value: await setup.ask({ text }, signal) };
    for (let reminder = ''; ; reminder = '\nOnly one of the choices can be passed on.') {
      const answer = await setup.ask({ text: text + reminder, choices }, signal);
      signal.throwIfAborted();
      const value = choices.find((choice) => choice.trim().toLowerCase() === answer.trim().toLowerCase());
      if (value !== undefined) return dialog.method === 'confirm' ? { confirmed: value === 'yes' } : { value };
    }
  }

  return {
    show(dialog) {
      if (!AWAITS_ANSWER.has(dialog.method)) return;
      const request = requestIn(dialog);
      const withdrawal = new AbortController();
      const cancel = () => entry.finish({ cancelled: true });
      const timer = dialog.timeout ? setTimeout(cancel, dialog.timeout) : undefined;
      const entry = {
        toolCallId: request?.id,
        finish(answer: Answer) {
          if (!open.delete(entry)) return;
          clearTimeout(timer);
          if ('cancelled' in answer) withdrawal.abort();
          respond(dialog.id, answer);
        },
      };
      open.add(entry);
      const { signal } = withdrawal;
      (request ? answerOwn(request, signal) : answerOther(dialog, signal)).then(entry.finish, cancel);
    },
    withdraw(toolCallId) {
      for (const entry of open) {
        if (toolCallId === undefined || entry.toolCallId === toolCallId) entry.finish({ cancelled: true });
      }
    },
  };
}
