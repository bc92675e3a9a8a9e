import {
  createRequestStateCodec,
  ProtocolError,
  ProtocolErrorCode,
  type ServerContext,
} from '@modelcontextprotocol/server';
import * as z from 'zod';
import { approvalId, signingKey, WAIT_TTL_MS, wait } from '../../store/waits.ts';
import { dispatchHome } from '../../system/project-paths.ts';
import type { Caller } from '../../tasks/caller.ts';

/** What a 2026 client holds while it shows a form, and sends back with the answer. */
const requestState = z.object({ tool: z.string(), wait, form: approvalId, rounds: z.number() });
type RequestState = z.infer<typeof requestState>;

const codecOf = async ({ env }: Caller) =>
  createRequestStateCodec({ key: await signingKey(dispatchHome(env)), ttlSeconds: WAIT_TTL_MS / 1000 });

export const sealState = async (caller: Caller, state: RequestState): Promise<string> =>
  (await codecOf(caller)).mint(requestState.parse(state));

export async function openState(caller: Caller, tool: string, context: ServerContext): Promise<RequestState> {
  const sealed = context.mcpReq.requestState();
  const verified = (await codecOf(caller)).verify(typeof sealed === 'string' ? sealed : '', context);
  const state = requestState.safeParse(await verified.catch(() => undefined)).data;
  if (state?.tool === tool) return state;
  const message = 'The requestState is missing, changed, expired or from another tool. Call wait to see the task.';
  throw new ProtocolError(ProtocolErrorCode.InvalidParams, message, { reason: 'invalid_request_state' });
}
