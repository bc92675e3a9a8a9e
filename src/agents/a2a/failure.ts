import { A2AError, RequestMalformedError, TaskNotFoundError } from '@a2a-js/sdk/errors';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { protocolError, unreachable } from './transport.ts';

const METHOD_NOT_FOUND = -32601;
const INTERNAL_ERROR = -32603;

/** The error for whatever the SDK's client threw. */
export function failureOf(error: unknown, origin: string): DispatchError {
  if (error instanceof DispatchError) return error;
  // The SDK wraps an error that comes as an event of a stream.
  if (error instanceof Error && error.cause instanceof A2AError) return failureOf(error.cause, origin);
  const message = `${origin} answered: ${messageOf(error)}`;
  const code = error instanceof A2AError && 'envelopeCode' in error ? error.envelopeCode : undefined;
  if (code === METHOD_NOT_FOUND) return protocolError(message);
  if (code === INTERNAL_ERROR)
    return new DispatchError('agent_crashed', message, "Read that server's log, then resume.");
  if (error instanceof TaskNotFoundError) return new DispatchError('session_not_found', message, 'Start anew.');
  if (error instanceof RequestMalformedError) return new DispatchError('invalid_input', message, 'Correct that.');
  if (error instanceof A2AError) return new DispatchError('protocol_error', message, 'Correct that, and try again.');
  // Node's fetch reports a connection that broke in the middle of a body as a TypeError with a cause.
  return error instanceof TypeError && error.cause ? unreachable(origin, error) : protocolError(message);
}
