import { DispatchError, describeError, type ErrorInfo } from '../core/errors.ts';
import type { EventBody } from '../core/events.ts';
import { acpLogReader } from './acp/log.ts';
import { GENERAL_DIALECT } from './acp/profile.ts';
import { BUILTINS } from './builtin.ts';
import { classifyFailure } from './classify.ts';
import { readClaudeLog } from './claude/log.ts';
import { readCodexLog } from './codex/log.ts';
import type { AgentEvent } from './driver.ts';
import type { LogReader } from './log-reader.ts';
import { readPiLog } from './pi/log.ts';
import { parseMessage } from './process.ts';

/** An agent's parsed output. It has a `result` or an `error`, for the last turn in the output. */
export interface ParsedOutput {
  events: EventBody[];
  result?: string;
  error?: ErrorInfo;
}

const READERS = new Map<string, LogReader>([
  ['claude', readClaudeLog],
  ['codex', readCodexLog],
  ['pi', readPiLog],
  ['acp', acpLogReader(GENERAL_DIALECT)],
]);

/** Classifies an agent's error text. A failure of no known kind is `agent_crashed`. */
export const classifyError = (text: string): ErrorInfo => describeError(classifyFailure(text));

function readerFor(agent: string): LogReader {
  const dialect = BUILTINS[agent]?.dialect;
  const reader = dialect ? acpLogReader(dialect) : READERS.get(agent);
  if (reader) return reader;
  const known = Object.keys(BUILTINS);
  const message = `The output of "${agent}" has no known format.`;
  throw new DispatchError(
    'agent_not_found',
    message,
    `Name one of: ${known.join(', ')}; or acp, for any other ACP program.`,
  );
}

function withoutTotals(event: AgentEvent): EventBody {
  if (event.type !== 'usage') return event;
  const { totals: _totals, ...usage } = event;
  return usage;
}

/**
 * Reads what an agent printed: an attempt's `stdout.log`, or the output of `claude -p --output-format stream-json`,
 * `codex exec --json` or `pi --mode json`. It starts nothing. `cwd` is where relative paths start, unless the output says.
 */
export function parseOutput(agent: string, text: string, { cwd = process.cwd() } = {}): ParsedOutput {
  const events: EventBody[] = [];
  const plain: string[] = [];
  function* messages() {
    for (const line of text.split('\n')) {
      const message = parseMessage(line);
      if (message) yield message;
      else if (line.trim()) {
        events.push({ type: 'raw', text: line });
        // A torn line of JSON is not searched for an error's text, since it may quote anything.
        if (!line.startsWith('{')) plain.push(line);
      }
    }
  }
  const outcome = readerFor(agent)(messages(), (event) => events.push(withoutTotals(event)), cwd);
  if (outcome)
    return 'text' in outcome ? { events, result: outcome.text } : { events, error: describeError(outcome.error) };
  const last = plain.slice(-10).join('\n').slice(-2000);
  const message = `The output ends without a result${last ? `: ${last}` : '.'}`;
  return { events, error: { ...classifyError(last), message } };
}
