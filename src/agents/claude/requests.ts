import * as z from 'zod';
import { withChoices } from '../ask-user.ts';
import type { ConversationSetup, Decision } from '../driver.ts';
import { createWorkerServer } from '../worker-server.ts';
import { isWithheld } from './options.ts';
import type { ControlRequest } from './protocol.ts';
import { actionOf, isHarmless, QUESTION_TOOL, REFUSAL, type ToolUse } from './tools.ts';

type Host = Pick<ConversationSetup, 'cwd' | 'ask' | 'approve' | 'options'>;

const questionsInput = z.object({
  questions: z.array(
    z.object({
      question: z.string(),
      multiSelect: z.boolean().optional(),
      options: z.array(z.object({ label: z.string(), description: z.string().optional() })).default([]),
    }),
  ),
});

const NOT_LISTED: Decision = { allow: false, reason: 'allowed_tools does not name this tool.' };

/** Whether Claude Code asks because of a rule or a hook of the user's. */
const isUsersOwn = (reason?: string) => reason === 'rule' || reason === 'hook';

const allow = (updatedInput: object) => ({ behavior: 'allow', updatedInput });
const deny = (message: string) => ({ behavior: 'deny', message });

/** Answers what Claude Code asks of its host: whether a tool may run, and the user's questions. */
export function createResponder(host: Host) {
  const workerServer = createWorkerServer(host.ask);
  /** The calls that the hook has let through, and for each whether that was without anybody's consent. */
  const approved = new Map<string, boolean>();
  let cwd = host.cwd;

  /**
   * A hook that runs before every tool call, a subagent's too. Approval is sought here because Claude Code's own
   * request for it is skipped for allow rules and commands that it holds safe, and can be answered by the user's
   * PermissionRequest hook. The user's deny rules apply afterwards.
   */
  async function gate(id: string, use: ToolUse, signal: AbortSignal): Promise<object> {
    if (isHarmless(use)) return {};
    const decision = isWithheld(use.name, host.options) ? NOT_LISTED : await host.approve(actionOf(use, cwd), signal);
    if (decision.allow) {
      approved.set(id, decision.unasked === true);
      return {};
    }
    const refusal = { permissionDecision: 'deny', permissionDecisionReason: `${REFUSAL}${decision.reason}` };
    return { hookSpecificOutput: { hookEventName: 'PreToolUse', ...refusal } };
  }

  async function relayQuestions({ input }: ToolUse, signal: AbortSignal): Promise<object> {
    const { data } = questionsInput.safeParse(input);
    if (!data) return deny('The questions could not be read. Use the ask_user tool.');
    const answers = new Map<string, string>();
    for (const { question, options, multiSelect } of data.questions) {
      signal.throwIfAborted();
      const text = multiSelect ? `${question}\nSeveral may be chosen.` : question;
      answers.set(question, await host.ask(withChoices(text, options), signal));
    }
    return allow({ ...input, answers: Object.fromEntries(answers) });
  }

  async function permit(use: ToolUse, reason: string | undefined, signal: AbortSignal): Promise<object> {
    if (use.name === QUESTION_TOOL) return relayQuestions(use, signal);
    // Every permission level may read, outside the workspace too, unless a rule or a hook of the user's asks first.
    if (isHarmless(use) && !isUsersOwn(reason)) return allow(use.input);
    const action = actionOf(use, cwd);
    const decision = await host.approve(isUsersOwn(reason) ? { ...action, mustAsk: true } : action, signal);
    return decision.allow ? allow(use.input) : deny(decision.reason);
  }

  return {
    /** The folder of the agent's shell, as of its last tool call. */
    shellFolder: () => cwd,
    async serve(request: ControlRequest, signal: AbortSignal): Promise<object> {
      if (request.subtype === 'mcp_message') return { mcp_response: await workerServer(request.message, signal) };
      if (request.subtype === 'elicitation') return { action: 'decline' };
      if (request.subtype === 'can_use_tool') {
        const needsConsent = approved.get(request.tool_use_id) && isUsersOwn(request.decision_reason_type);
        if (approved.delete(request.tool_use_id) && !needsConsent) return allow(request.input);
        return permit({ name: request.tool_name, input: request.input }, request.decision_reason_type, signal);
      }
      cwd = request.input.cwd ?? cwd;
      const { tool_use_id, tool_name: name, tool_input: input } = request.input;
      return gate(tool_use_id, { name, input }, signal);
    },
  };
}
