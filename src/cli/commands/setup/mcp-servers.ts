import * as z from 'zod';
import { parseHeaderLines } from '../../../agents/a2a/headers.ts';
import type { McpServer } from '../../../agents/mcp-servers.ts';
import { DispatchError } from '../../../core/errors.ts';
import { reference } from '../../../hosts/entries.ts';
import { hostName } from '../../../hosts/names.ts';
import { defineCommand } from '../../command.ts';
import { columns, warningLines } from '../../format/columns.ts';
import { changesOutcome, refuseTogether, scopeFlags, scopeOf, serverUrl } from '../../host-flags.ts';

const useCases = () => import('../../../hosts/servers.ts');
const host = hostName.describe('Whose settings to change');

/** Parses `NAME=VALUE`. A name alone becomes a reference to the host's variable of that name. */
function parseVariable(text: string): [string, string] {
  const at = text.indexOf('=');
  return at < 0 ? [text, reference(text)] : [text.slice(0, at), text.slice(at + 1)];
}

export const list = defineCommand({
  description: 'List the MCP servers that hosts have, with values masked',
  input: z.strictObject({ host: hostName.optional().describe('Only this host') }),
  async run(input, { caller }) {
    const { commandLine, listServers } = await useCases();
    const data = listServers(caller, input.host);
    const rows = data.servers.map(({ host, scope, name, entry, disabled }) => {
      const url = entry.httpUrl ?? entry.url;
      const label = disabled ? `${name} (disabled)` : name;
      return [host, scope, label, typeof url === 'string' ? url : commandLine(entry).join(' ')];
    });
    const unread = data.servers.flatMap(({ problem }) => problem ?? []);
    const warnings = warningLines([...new Set(unread), ...data.problems.map(({ message }) => message)]);
    return { data, text: columns(rows), notes: rows.length ? warnings : [...warnings, 'No server is registered.'] };
  },
});

export const add = defineCommand({
  description: "Add any MCP server to a host's settings",
  input: z.strictObject({
    name: z
      .string()
      .regex(/^[a-z0-9][\w-]{0,63}$/i, 'must be up to 64 letters, digits, hyphens and underscores')
      .describe("The server's name"),
    command: z.array(z.string()).optional().describe('Its program and arguments, after --'),
    host,
    ...scopeFlags,
    url: serverUrl.optional().describe('Its streamable HTTP endpoint, in place of a command'),
    env: z
      .array(z.string().regex(/^[A-Za-z_]\w*(?:=|$)/, 'must be NAME or NAME=VALUE'))
      .optional()
      .describe("NAME=VALUE, or NAME to forward the host's own"),
    headers: z
      .array(z.string().regex(/^[\w-]+:[^\r\n]+$/, 'must be "Name: value" on one line'))
      .optional()
      .describe(`"Name: value", where ${reference('NAME')} stands for a variable`),
    force: z.boolean().optional().describe('Replace a server of that name'),
  }),
  positional: ['name', 'command'],
  async run(input, { caller }) {
    const { name, url, force, dry_run: dryRun } = input;
    const [command, ...args] = input.command ?? [];
    refuseTogether({ '--url': url, 'a command': command });
    refuseTogether({ '--url': url, '--env': input.env });
    refuseTogether({ '--header': input.headers, 'a command': command });
    let server: McpServer;
    if (url) server = { url, headers: parseHeaderLines(input.headers) };
    else if (command) server = { command, args, env: Object.fromEntries(input.env?.map(parseVariable) ?? []) };
    else throw new DispatchError('invalid_input', 'No server was given.', 'Put its command after --, or give --url.');
    const target = { host: input.host, scope: scopeOf(input), name };
    return changesOutcome((await useCases()).addServer(caller, target, server, { force, dryRun }), dryRun);
  },
});

export const remove = defineCommand({
  description: "Take any MCP server out of a host's settings",
  input: z.strictObject({ name: z.string().describe("The server's name"), host, ...scopeFlags }),
  positional: ['name'],
  async run(input, { caller }) {
    const target = { host: input.host, scope: scopeOf(input), name: input.name };
    return changesOutcome((await useCases()).removeServer(caller, target, input.dry_run), input.dry_run);
  },
});
