import { redirectedCommand } from '../../sandbox/redirection.ts';
import { isInside, realTarget } from '../../system/paths.ts';
import { ASK_SERVER, askUserTool } from '../ask-user.ts';
import type { Action, ConversationSetup, Decision, QuestionRequest } from '../driver.ts';
import { actionOf, nameOf, pathsOf } from './actions.ts';
import type { Dialect } from './profile.ts';
import type { PermissionRequest, ToolCall } from './protocol.ts';

/** Matches the name of `ask_user` in each way that agents join a server's name and a tool's. */
const ASK_TOOL = new RegExp(`^(?:mcp_+)?${ASK_SERVER}[-_./:]+${askUserTool.name}$`);
const LOOKS = ['read', 'search'];

export const WITHDRAWN = { outcome: { outcome: 'cancelled' } };

/**
 * The reply to a permission request. It never picks an "always" option, which the agent would save in the user's
 * settings, beyond the task.
 */
export function choose({ options }: PermissionRequest, allow: boolean): object {
  const option = options.find(({ kind }) => kind === (allow ? 'allow_once' : 'reject_once'));
  return option ? { outcome: { outcome: 'selected', optionId: option.optionId } } : WITHDRAWN;
}

/** Answers the agent's own question tool. */
export async function answerOwn(
  request: PermissionRequest,
  questions: QuestionRequest[],
  { ask }: ConversationSetup,
  signal: AbortSignal,
): Promise<object> {
  const answers: string[] = [];
  for (const question of questions) answers.push(await ask(question, signal));
  return { ...choose(request, true), answers: { ...answers } };
}

const pathsRead = (call: ToolCall, cwd: string) => (LOOKS.includes(call.kind ?? '') ? pathsOf(call, cwd) : []);

function isFree(call: ToolCall, { cwd, extraDirs, readDirs = [] }: ConversationSetup): boolean {
  if (call.kind !== 'execute' && call.kind !== 'edit' && ASK_TOOL.test(nameOf(call))) return true;
  const paths = pathsRead(call, cwd);
  const folders = [cwd, ...extraDirs, ...readDirs].map((folder) => realTarget(folder));
  return paths.length > 0 && paths.every((path) => folders.some((folder) => isInside(folder, realTarget(path))));
}

/** Says of a command whether it will pass through the wrapper. */
function withRoute(action: Action, call: ToolCall, { shell }: Dialect, { wrapper }: ConversationSetup): Action {
  if (action.kind !== 'command' || !wrapper) return action;
  const command = shell?.tools?.includes(nameOf(call)) ? action.command : redirectedCommand(wrapper, action.command);
  return command === undefined ? action : { ...action, command, sandbox: 'inside' };
}

export async function decide(
  call: ToolCall,
  dialect: Dialect,
  setup: ConversationSetup,
  signal: AbortSignal,
): Promise<Decision> {
  if (isFree(call, setup)) return { allow: true };
  const action = actionOf(call, setup.cwd);
  // Only a tested agent is trusted to call a tool a reading one, and only those have a shell route.
  const reads = dialect.shell ? pathsRead(call, setup.cwd) : [];
  if (action.kind === 'tool' && reads.length) return setup.approve({ ...action, reads }, signal);
  return setup.approve(withRoute(action, call, dialect, setup), signal);
}
