import { redirectedCommand } from '../../sandbox/redirection.ts';
import { askUserTool, withChoices } from '../ask-user.ts';
import type { Action, ConversationSetup, FileChange, QuestionRequest } from '../driver.ts';
import { mcpToolName } from '../mcp-tool-names.ts';
import { declinedForm } from '../warnings.ts';
import type { AppServer, Call } from './app-server.ts';
import { serverRequest } from './protocol.ts';
import { unwrapShell, usersShells } from './shell.ts';
import { addToHistory } from './thread.ts';

interface RequestContext {
  setup: ConversationSetup;
  server: AppServer;
  patchOf(itemId: string): { paths: string[]; changes?: FileChange[] };
}

/** How the id of a tool call begins when a code-mode script made it. */
const CALLED_BY_SCRIPT = 'exec-';

const SECRET_WARNING =
  'A question for a secret was not put to you, since answers are stored as typed. Give the worker the secret in a variable or a file. It asked:';
const SECRET_REFUSAL =
  'The user was not asked, because answers are stored as plain text. If you need this secret, name the environment variable or the file in which the user should put it.';

/** An answer as a message of its own, for a model that is not waiting for a tool's result. */
export const answerMessage = ({ text }: QuestionRequest, answer: string) => `You asked: ${text}\nThe answer: ${answer}`;

const toolReply = (success: boolean, text: string) => ({ success, contentItems: [{ type: 'inputText', text }] });

/** The reply to a question or an approval of Codex's, or nothing for a request that is neither. */
export async function answerRequest(
  call: Call,
  signal: AbortSignal,
  { setup, server, patchOf }: RequestContext,
): Promise<object | undefined> {
  const request = serverRequest.safeParse(call).data;
  if (!request) {
    setup.emit({
      type: 'warning',
      message: `Refused a request of Codex's that dispatch does not know: ${call.method}`,
    });
    return undefined;
  }
  const { method, params } = request;
  const { threadId } = params;

  /**
   * Asks the user. A code-mode script gives control back to the model after 30 s (Codex 0.177.3), unless an elicitation
   * is open.
   */
  async function ask(question: QuestionRequest): Promise<string> {
    const held = server.call('thread/increment_elicitation', { threadId }).catch(() => {});
    try {
      return await setup.ask(question, signal);
    } finally {
      await held;
      await server.call('thread/decrement_elicitation', { threadId }).catch(() => {});
    }
  }

  async function tell(text: string): Promise<void> {
    if (threadId && !signal.aborted) await addToHistory(server, threadId, 'user', text).catch(() => {});
  }

  async function allows(action: Action): Promise<boolean> {
    const decision = await setup.approve(action, signal);
    // The reply to an approval has no field for a reason, so the reason goes to the model as a message.
    if (!decision.allow && decision.reason) await tell(`That action was denied: ${decision.reason}`);
    return decision.allow;
  }
  const decide = async (action: Action) => ({ decision: (await allows(action)) ? 'accept' : 'decline' });

  switch (method) {
    case 'item/tool/call': {
      if (params.tool !== askUserTool.name) return toolReply(false, `${params.tool} is not available.`);
      const question = askUserTool.parse(params.arguments);
      if (!question) return toolReply(false, askUserTool.usage);
      const answer = await ask(question);
      // After a long wait a script is reported as still running, and nothing makes the model ask for its output.
      if (params.callId.startsWith(CALLED_BY_SCRIPT)) await tell(answerMessage(question, answer));
      return toolReply(true, answer);
    }
    case 'item/tool/requestUserInput': {
      const answers = new Map<string, { answers: string[] }>();
      for (const { id, question, options, isSecret } of params.questions) {
        if (isSecret) setup.emit({ type: 'warning', message: `${SECRET_WARNING} ${question}` });
        answers.set(id, { answers: [isSecret ? SECRET_REFUSAL : await ask(withChoices(question, options ?? []))] });
      }
      return { answers: Object.fromEntries(answers) };
    }
    case 'item/commandExecution/requestApproval': {
      const { kind, command, cwd, reason, networkApprovalContext: network } = params;
      if (network) return decide({ kind: 'tool', name: 'network', input: network.host });
      // Text typed into a running program must not pass for a command that an `allow` prefix matches.
      if (kind !== 'command' || !command) return decide({ kind: 'tool', name: kind, input: command ?? reason ?? '' });
      const script = unwrapShell(command, ...usersShells(setup));
      const inner = redirectedCommand(setup.wrapper, script);
      // Codex gives a reason where the model asks to leave the sandbox, or where a rule of the user's says to ask.
      const place = inner === undefined ? undefined : 'inside';
      return decide({
        kind: 'command',
        command: inner ?? script,
        cwd: cwd ?? undefined,
        sandbox: reason ? 'outside' : place,
      });
    }
    case 'item/fileChange/requestApproval':
      return decide({ kind: 'edit', ...patchOf(params.itemId) });
    case 'item/permissions/requestApproval': {
      const allowed = await allows({
        kind: 'tool',
        name: 'request_permissions',
        input: JSON.stringify(params.permissions),
      });
      return { permissions: allowed ? params.permissions : {}, scope: 'turn' };
    }
    case 'mcpServer/elicitation/request': {
      const { serverName, message, _meta: meta } = params;
      if (meta?.codex_approval_kind !== 'mcp_tool_call') {
        setup.emit({ type: 'warning', message: declinedForm(serverName, message) });
        return { action: 'decline' };
      }
      const name = meta.tool_name ? mcpToolName(serverName, meta.tool_name) : message;
      const allowed = await allows({ kind: 'tool', name, input: JSON.stringify(meta.tool_params ?? {}) });
      return allowed ? { action: 'accept', content: {} } : { action: 'decline' };
    }
  }
}
