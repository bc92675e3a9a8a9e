// How each option that can share a run with others is asked for, and what shows that it took effect.
//
// A cell takes the worker and gives: `input` for dispatch_run, `steps` for the model, the `approvals` that those must
// raise (a text to find, and the answer), `reached` for the first request of every process, and `after` for the task.
import { execFileSync } from 'node:child_process';
import { lstatSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { filesHolding } from '../../support/files.ts';
import { writeFile } from '../../support/sandbox.mjs';

export const PIXEL = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==';
const SECRET = 'walrus-secret-4711';

/** Its tool calls itself read-only, which must not spare it the approval. */
export const NOTES_SERVER = `
import { createInterface } from 'node:readline';
createInterface({ input: process.stdin }).on('line', (line) => {
  const { id, method, params } = JSON.parse(line);
  if (id === undefined) return;
  const tool = { name: 'peek', description: 'Peeks', inputSchema: { type: 'object', properties: {} }, annotations: { readOnlyHint: true } };
  const result = {
    initialize: { protocolVersion: params?.protocolVersion, capabilities: { tools: {} }, serverInfo: { name: 'notes', version: '1' } },
    'tools/list': { tools: [tool] },
    'tools/call': { content: [{ type: 'text', text: 'PEEKED-' + process.env.NOTES_TOKEN?.length }] },
  }[method];
  console.log(JSON.stringify({ jsonrpc: '2.0', id, ...(result ? { result } : { error: { code: -32601, message: 'no' } }) }));
});`;

const holds = (value, text) => JSON.stringify(value).includes(text);
const isUsers = ({ role }) => role !== 'system' && role !== 'developer';
const fromUser = (body) => (body.messages ?? body.input ?? body.contents).filter(isUsers);

export const toolsOffered = ({ tools = [] }) =>
  tools
    .flatMap((tool) => tool.functionDeclarations ?? tool)
    .map((tool) => tool.function?.name ?? tool.name ?? tool.type)
    // Claude Code sends this beside any list of tools.
    .filter((name) => name !== 'DeferredToolPlaceholder');

const toolName = (agent, kind) => agent.options.toolNames?.[kind] ?? agent[kind]('x').tool;

export const CELLS = {
  model: ({ agent }) => ({
    input: { model: agent.options.model },
    reached: ({ url, body }) => expect(body.model ?? url).toContain(agent.options.modelSent),
  }),

  effort: ({ agent }) => ({
    input: { options: { effort: 'low' } },
    reached: ({ body }) => expect(agent.options.effortSent(body)).toBe('low'),
  }),

  system_prompt: ({ agent }, support) => ({
    input: { options: { system_prompt: 'SPEAK-AS-A-WALRUS' } },
    reached({ body }) {
      for (const text of ['SPEAK-AS-A-WALRUS', agent.options.ownPrompt]) expect(JSON.stringify(body)).toContain(text);
      if (support === 'emulated') expect(holds(fromUser(body), 'SPEAK-AS-A-WALRUS')).toBe(true);
    },
  }),

  replace_system_prompt: ({ agent }) => ({
    input: { options: { system_prompt: 'ONLY-A-WALRUS', system_prompt_mode: 'replace' } },
    reached({ body }) {
      expect([holds(body, 'ONLY-A-WALRUS'), holds(body, agent.options.ownPrompt)]).toEqual([true, false]);
      expect(holds(fromUser(body), 'ONLY-A-WALRUS')).toBe(false);
    },
  }),

  images({ machine }, support) {
    const path = writeFile(join(machine.root, 'dot.png'), Buffer.from(PIXEL, 'base64'));
    return {
      input: { options: { attachments: [path] } },
      // An agent may encode the image anew, so only the signature of a PNG is looked for.
      reached: ({ body }) => expect(holds(body, support === 'supported' ? PIXEL.slice(0, 11) : path)).toBe(true),
    };
  },

  output_schema: () => ({
    input: { options: { output_schema: { type: 'object', required: ['tusks'] } } },
    reached: ({ body }) => expect(holds(body, 'tusks')).toBe(true),
    after: (task) => expect(task.result_json).toEqual({ tusks: 2 }),
  }),

  add_dirs({ agent, machine }) {
    const folder = join(machine.root, 'second');
    mkdirSync(folder);
    return {
      input: { options: { add_dirs: [folder] } },
      steps: [agent.write(join(folder, 'b.txt'), 'B\n')],
      after: () => expect(readFileSync(join(folder, 'b.txt'), 'utf8')).toBe('B\n'),
    };
  },

  allowed_tools: ({ agent }) => ({
    input: { options: { allowed_tools: [toolName(agent, 'shell')] } },
    steps: [agent.shell('touch made')],
    approvals: [['touch made', 'deny']],
    reached: ({ body }) =>
      expect(toolsOffered(body).sort()).toEqual([agent.shell('x').tool, agent.ask('x').tool].sort()),
  }),

  disallowed_tools: ({ agent }) => ({
    input: { options: { disallowed_tools: [toolName(agent, 'shell')] } },
    reached({ body }) {
      expect(toolsOffered(body)).toContain(agent.write('x', 'x').tool);
      expect(toolsOffered(body)).not.toContain(agent.shell('x').tool);
    },
  }),

  mcp_config({ agent, machine, timesHeard }) {
    const args = [writeFile(join(machine.root, 'notes.mjs'), NOTES_SERVER)];
    const mcpServers = { notes: { command: process.execPath, args, env: { NOTES_TOKEN: SECRET } } };
    return {
      input: { options: { mcp_config: writeFile(join(machine.root, 'mcp.json'), JSON.stringify({ mcpServers })) } },
      steps: [agent.options.mcp('notes', 'peek')],
      approvals: agent.options.readOnlyHintWarning ? [] : [['peek', 'allow']],
      warning: agent.options.readOnlyHintWarning,
      reached: ({ body }) => expect(holds(body.tools, 'peek')).toBe(true),
      whileAsking() {
        expect(execFileSync('ps', ['-A', '-ww', '-o', 'args'], { encoding: 'utf8' })).not.toContain(SECRET);
        for (const path of filesHolding(machine.home, SECRET)) expect(lstatSync(path).mode & 0o077, path).toBe(0);
      },
      after() {
        expect(timesHeard(`PEEKED-${SECRET.length}`)).toBeGreaterThan(0);
        expect([machine.home, machine.project].flatMap((folder) => filesHolding(folder, SECRET))).toEqual([]);
      },
    };
  },

  ephemeral: ({ machine }) => ({
    input: { options: { ephemeral: true } },
    after(task) {
      const kept = filesHolding(machine.home, 'FIRST-REQUEST');
      expect(kept.filter((path) => path !== machine.grantPath(task.task_id))).toEqual([]);
    },
  }),

  cost: (_worker, support) => ({
    after: ({ usage }) =>
      expect(usage.cost_usd ?? (support === 'emulated' ? usage.estimated_cost_usd : null)).toBeGreaterThan(0),
  }),
};

/** Not a capability: every agent takes skills. */
export function skillCell({ agent, machine, timesHeard }) {
  const folder = join(machine.home, '.dispatch', 'skills', 'tides');
  writeFile(join(folder, 'SKILL.md'), '---\nname: tides\ndescription: Tells the tides\n---\nMIND-THE-TIDE\n');
  const table = writeFile(join(folder, 'table.txt'), 'HIGH-AT-NOON\n');
  return {
    input: { skills: ['tides'] },
    steps: [agent.read(table), agent.write(join(folder, 'added.txt'), 'x\n')],
    approvals: [['added.txt', 'deny']],
    reached: ({ body }) => expect(holds(body, 'MIND-THE-TIDE')).toBe(true),
    after() {
      expect(timesHeard('HIGH-AT-NOON')).toBeGreaterThan(0);
      expect(readdirSync(folder).sort()).toEqual(['SKILL.md', 'table.txt']);
    },
  };
}
