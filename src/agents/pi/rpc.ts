import { existsSync } from 'node:fs';
import type * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { describeIssues } from '../../core/parse.ts';
import { classifyFailure } from '../classify.ts';
import { createPendingRequests } from '../pending-requests.ts';
import { exitError, type ProcessSetup, startProcess } from '../process.ts';
import { extensionFile } from './arguments.ts';
import {
  type ExtensionReport,
  type Greeting,
  type PiRecord,
  parseRecord,
  type RecordOf,
  replies,
  reportIn,
} from './protocol.ts';

type Command = keyof typeof replies;
type Reply<Name extends Command> = z.output<(typeof replies)[Name]>;
const schemas: { [Name in Command]: z.ZodType<Reply<Name>> } = replies;

export interface Rpc {
  /** Resolves when pi has gone, with the error for whatever still waits for it. */
  ended: Promise<DispatchError>;
  /** Waits until pi has started, and fails unless the extension has started with it. */
  greet(): Promise<Greeting>;
  call<Name extends Command>(command: Name, fields?: object): Promise<Reply<Name>>;
  answerDialog(id: string, fields: object): void;
  close(): Promise<void>;
}

const NO_LOGIN = /no (?:api key found|models available|model selected)/i;

/**
 * Turns pi's words for a missing login into an `auth` error. `classifyFailure` does not know them, and pi's own advice
 * is a slash command.
 */
function withLoginHint(error: DispatchError): DispatchError {
  if (!NO_LOGIN.test(error.message)) return error;
  return new DispatchError('auth', error.message, 'Run `pi auth login PROVIDER` or set its API key, then resume.');
}

/** Starts pi and pairs commands with their responses. Every other record goes to `onRecord`. */
export function startRpc(setup: Omit<ProcessSetup, 'onMessage'>, onRecord?: (record: PiRecord) => void): Rpc {
  const { program } = setup;
  if (!existsSync(extensionFile())) {
    const message = `${extensionFile()} is missing, and ${program.name} cannot ask for approvals without it.`;
    throw new DispatchError('internal', message, 'Build or install dispatch again.');
  }
  const pending = createPendingRequests<string, RecordOf<'response'>>(String);
  let ready: Extract<ExtensionReport, { kind: 'ready' }> | undefined;

  const child = startProcess({
    ...setup,
    onMessage(line) {
      const record = parseRecord(line);
      if (!record) return;
      if (record.type === 'response') return pending.resolve(record.id, record);
      const report = reportIn(record);
      if (report?.kind === 'ready') ready = report;
      onRecord?.(record);
    },
  });
  const ended = child.exited.then((exit) => {
    const error = withLoginHint(exitError(program, exit));
    pending.close(error);
    return error;
  });

  async function call<Name extends Command>(type: Name, fields: object = {}): Promise<Reply<Name>> {
    const outcome = await pending.send((id) => child.send({ id, type, ...fields }));
    if (!outcome.success) throw withLoginHint(classifyFailure(outcome.error ?? `${program.name} refused ${type}.`));
    const reply = schemas[type].safeParse(outcome.data);
    if (reply.success) return reply.data;
    const message = `${program.name} answered ${type} in an unknown form: ${describeIssues(reply.error)}`;
    throw new DispatchError('protocol_error', message, 'Update pi and dispatch, then try again.');
  }

  return {
    ended,
    call,
    async greet() {
      // pi 1.10.0 reads no command until its extensions have started, so the report precedes the response.
      const state = await call('get_state');
      if (ready) return { ...state, ...ready };
      throw new DispatchError(
        'protocol_error',
        `${program.name} did not load ${extensionFile()}, and would edit files and run commands unasked.`,
        "Update pi, and check that the agent's command in the config passes its arguments on.",
      );
    },
    answerDialog: (id, fields) => child.send({ type: 'extension_ui_response', id, ...fields }),
    async close() {
      child.endInput();
      await ended;
    },
  };
}
