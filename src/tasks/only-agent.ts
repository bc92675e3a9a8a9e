import { type Caller, callerConfig } from './caller.ts';
import { chooseAgent, namedChoice } from './spec/choose-agent.ts';

/** A caller that can use one agent or alias and no other. Without a name, the caller as it is. */
export async function heldToAgent(caller: Caller, name?: string): Promise<Caller> {
  if (name === undefined) return caller;
  const config = callerConfig(caller);
  const { agent, alias } = await chooseAgent(name, config, caller.env);
  const fallbacks = (alias.fallback ?? []).map(
    (next) => namedChoice(next, config, caller.env, false, agent.name).agent,
  );
  return { ...caller, only: { name, agents: [agent, ...fallbacks].map((each) => each.name) } };
}
