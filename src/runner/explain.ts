import { programVersion } from '../agents/detect.ts';
import type { ErrorInfo } from '../core/errors.ts';
import { reportError } from '../system/log.ts';
import type { Prepared } from './prepare.ts';

const VERSION_LIMIT_MS = 5000;

/** An agent's failure, with what the runner knows that helps to mend it. */
export async function explain(error: unknown, prepared?: Prepared): Promise<ErrorInfo> {
  const info = reportError(error);
  if (!prepared) return info;
  const { agent, settings } = prepared;
  if (info.code === 'auth') {
    const stripped = `Some hosts, such as Codex, give their servers only HOME and PATH; if the login is a variable, set it under agents.${agent.name}.env in ~/.dispatch/config.json.`;
    return { ...info, hint: `${agent.builtin?.login ?? 'Log in to the agent'}. Then resume. ${stripped}` };
  }
  const mayBeVersion = (info.code === 'agent_crashed' || info.code === 'protocol_error') && !info.retryable;
  if (!mayBeVersion || agent.kind === 'command') return info;
  const version = await programVersion(settings.program, '/', AbortSignal.timeout(VERSION_LIMIT_MS));
  if (!version) return info;
  const tested = agent.builtin?.tested;
  const contrast = tested && tested !== version ? `; dispatch was tested with ${tested}` : '';
  return { ...info, message: `${info.message} (${agent.name} is version ${version}${contrast}.)` };
}
