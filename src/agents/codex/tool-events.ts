import { resolve } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../../core/parse.ts';
import { oneLine } from '../../core/text.ts';
import type { AgentEvent, FileChange } from '../driver.ts';
import { mcpToolName } from '../mcp-tool-names.ts';
import { type Item, type ResponseItem, textOf } from './protocol.ts';
import { redirectedIn, unwrapShell } from './shell.ts';

/** Matches the sandbox's words for a refusal, on Linux and on macOS. Codex has no field that marks one. */
const SANDBOX_REFUSAL = /(?::|\[Errno \d+\]) (?:read-only file system|operation not permitted)/i;
const POLICY_REFUSAL = /^patch rejected: (?!rejected by user$)|approval policy is never|rejected: .*policy forbids/im;
const PATCHED_FILE = /^\*\*\* (?:(?:Add|Update|Delete) File|Move to): (.+)$/gm;
const DENIED_BYTES = 300;
const commandArguments = z.object({ cmd: z.string() });

export interface ToolContext {
  cwd: string;
  /** False where no sandbox is in force, so that a failed write is the system's doing. */
  confined: boolean;
  userShell?: string;
}

interface ToolUse {
  name: string;
  input: string;
  ok?: boolean;
  output?: string;
  refused?: boolean;
  paths?: string[];
  changes?: FileChange[];
  /** Set for a command in the sandbox of dispatch, whose refusals the runner records. */
  isRedirected?: boolean;
}

function describeItem(item: Item, { cwd, userShell }: ToolContext): ToolUse | undefined {
  const ok = !('status' in item) || item.status === 'completed';
  switch (item.type) {
    case 'commandExecution': {
      const output = item.aggregatedOutput ?? '';
      // A file that was read may hold the same words as a refusal.
      const onlyRead =
        ok && item.commandActions.length > 0 && item.commandActions.every(({ type }) => type !== 'unknown');
      const refused = !onlyRead && SANDBOX_REFUSAL.test(output);
      const redirected = redirectedIn(item.command);
      const input = redirected ?? unwrapShell(item.command, userShell);
      return { name: 'exec_command', input, ok, output, refused, isRedirected: redirected !== undefined };
    }
    case 'fileChange': {
      const paths = item.changes
        .flatMap(({ path, kind }) => (kind.move_path ? [path, kind.move_path] : [path]))
        .map((path) => resolve(cwd, path));
      const changes = item.changes.map(({ path: named, kind, diff }): FileChange => {
        const path = resolve(cwd, named);
        if (kind.type === 'add') return { path, content: diff };
        if (kind.type === 'delete') return { path, deletes: true };
        return { path, patch: diff, movesTo: kind.move_path ? resolve(cwd, kind.move_path) : undefined };
      });
      return { name: 'apply_patch', input: paths.join(', '), ok, output: item.status, paths, changes };
    }
    case 'mcpToolCall': {
      const output = item.error?.message ?? textOf(item.result?.content);
      const refused = POLICY_REFUSAL.test(item.error?.message ?? '');
      return { name: mcpToolName(item.server, item.tool), input: JSON.stringify(item.arguments), ok, output, refused };
    }
    case 'dynamicToolCall':
      return { name: item.tool, input: JSON.stringify(item.arguments), ok, output: textOf(item.contentItems) };
    case 'collabAgentToolCall':
      return { name: item.tool, input: item.prompt ?? '', ok };
    case 'webSearch':
      return { name: 'web_search', input: item.query, ok };
    case 'imageView':
      return { name: 'view_image', input: item.path, ok };
    default:
      return undefined;
  }
}

/** Turns tool items, and the calls that only the rollout shows, into one call and one result each. */
export function createToolEvents(context: ToolContext) {
  const running = new Map<string, ToolUse>();
  const finished = new Set<string>();
  const recordedCalls = new Map<string, ToolUse>();
  let itemWasRefused = false;

  function start(id: string, use: ToolUse): AgentEvent[] {
    if (running.has(id) || finished.has(id)) return [];
    running.set(id, use);
    return [{ type: 'tool_call', id, name: use.name, input: use.input }];
  }

  function finish(id: string, use: ToolUse): AgentEvent[] {
    if (finished.has(id)) return [];
    const call = start(id, use);
    running.delete(id);
    finished.add(id);
    const { ok = false, output = '', paths = [] } = use;
    const denied =
      use.refused && context.confined && !use.isRedirected
        ? oneLine(`${use.name}: ${use.input}`, DENIED_BYTES)
        : undefined;
    const changes = ok ? paths.map((path): AgentEvent => ({ type: 'file_change', path })) : [];
    return [...call, { type: 'tool_result', id, ok, output, denied }, ...changes];
  }

  function describeCall(name: string, input: string): ToolUse {
    if (name !== 'apply_patch') return { name, input: parseJson(commandArguments, input)?.cmd ?? input };
    const paths = [...input.matchAll(PATCHED_FILE)].map(([, path = '']) => resolve(context.cwd, path));
    return { name, input: paths.join(', ') };
  }

  return {
    /** What a patch under way does. Its approval request names only the item. */
    patchOf: (id: string) => ({ paths: running.get(id)?.paths ?? [], changes: running.get(id)?.changes }),

    item(item: Item, completed: boolean): AgentEvent[] {
      const use = describeItem(item, context);
      if (!use) return [];
      if (use.refused) itemWasRefused = true;
      return completed ? finish(item.id, use) : start(item.id, use);
    },

    recorded(entry: ResponseItem): AgentEvent[] {
      const id = entry.call_id;
      if (!('output' in entry)) {
        // The rollout can be read before the item arrives, and must give an MCP tool the same name.
        const server = entry.type === 'function_call' && /^mcp__(.+?)(?:__)?$/.exec(entry.namespace ?? '')?.[1];
        recordedCalls.set(
          id,
          describeCall(
            server ? mcpToolName(server, entry.name) : entry.name,
            'input' in entry ? entry.input : entry.arguments,
          ),
        );
        return [];
      }
      const call = recordedCalls.get(id);
      recordedCalls.delete(id);
      const { output } = entry;
      // A code-mode script's output repeats that of its commands, whose items have other ids.
      const repeated = call?.name === 'exec' && itemWasRefused;
      itemWasRefused = false;
      if (!call || repeated || running.has(id)) return [];
      const failed = /^Process exited with code [1-9]|"exit_code":[1-9]|^Script failed/m.test(output);
      const ran = /^Process (?:exited|running)|^Script (?:completed|running)/m.test(output);
      const refused = (failed && SANDBOX_REFUSAL.test(output)) || (!ran && POLICY_REFUSAL.test(output));
      return refused ? finish(id, { ...call, output, refused }) : [];
    },
  };
}
