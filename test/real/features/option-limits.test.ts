// What the claude, codex and pi drivers do with a value that the program or its model cannot take.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { NOTES_SERVER, PIXEL, toolsOffered } from '../shared/options-cells.ts';
import { asking, useWorker } from '../shared-worker.ts';

const saying = (...texts) => texts.map((text) => expect.stringContaining(text));
const mcpFile = ({ root }, mcpServers) => writeFile(join(root, 'mcp.json'), JSON.stringify({ mcpServers }));
const notes = ({ root }) => ({ command: process.execPath, args: [writeFile(join(root, 'notes.mjs'), NOTES_SERVER)] });

/** An MCP server whose one tool gives back the token that it was sent. */
async function useHttpServer() {
  const server = createServer(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString();
    const { id, method, params } = JSON.parse(text || '{}');
    if (id === undefined) return response.writeHead(request.method === 'POST' ? 202 : 405).end();
    const result = {
      initialize: {
        protocolVersion: params?.protocolVersion,
        capabilities: { tools: {} },
        serverInfo: { name: 'web', version: '1' },
      },
      'tools/list': { tools: [{ name: 'echo', inputSchema: { type: 'object', properties: {} } }] },
      'tools/call': { content: [{ type: 'text', text: `GOT-${request.headers['x-note']}` }] },
    }[method];
    const body = result ? { result } : { error: { code: -32601, message: 'no' } };
    response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(JSON.stringify({ jsonrpc: '2.0', id, ...body }));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}/mcp`;
}

describe.each(['claude', 'codex', 'pi'])('%s', (name) => {
  test('an HTTP server gets its headers as they are written, and its tool is an approval', async () => {
    const { model, agent, machine, run, answer, timesHeard } = await useWorker(name);
    const mcp_config = mcpFile(machine, { web: { url: await useHttpServer(), headers: { 'x-note': '!a$b' } } });
    model.script([agent.options.mcp('web', 'echo')]);
    const task = await run('go', { options: { mcp_config } });
    expect(task).toMatchObject(asking('echo'));
    expect(await answer(task, 'allow')).toMatchObject({ status: 'completed' });
    expect(timesHeard('GOT-!a$b')).toBe(1);
  });

  test('a server that does not start is named', async () => {
    const { machine, run } = await useWorker(name);
    const task = await run('go', { options: { mcp_config: mcpFile(machine, { broken: { command: 'false' } }) } });
    expect(task.error?.message ?? task.warnings?.join()).toContain('broken');
  });
});

test.each([
  ['claude', 'claude-haiku-4-5', 'Read', 'bash', 'Bash'],
  ['pi', 'mock/m1', 'read', 'Bash', 'bash'],
])(
  '%s warns of an effort that %s lacks, and of tools that it does not know',
  async (name, model, read, wrong, right) => {
    const { run } = await useWorker(name);
    const options = { effort: 'max', allowed_tools: [read, 'walrus'], disallowed_tools: [wrong] };
    const { status, warnings } = await run('go', { model, options });
    expect(status).toBe('completed');
    expect(warnings).toEqual(expect.arrayContaining(saying('not max', 'walrus', right)));
  },
);

test.each(['claude', 'pi'])('%s keeps allowed_tools over the tools of MCP servers', async (name) => {
  const { model, agent, machine, run, answer, calls, timesHeard } = await useWorker(name);
  const mcp_config = mcpFile(machine, { notes: notes(machine), other: notes(machine) });
  model.script([agent.options.mcp('other', 'peek'), agent.options.mcp('notes', 'peek')]);
  const task = await run('go', { options: { mcp_config, allowed_tools: ['mcp__notes__peek'] } });
  expect(task).toMatchObject(asking('mcp__notes__peek'));
  expect(await answer(task, 'allow')).toMatchObject({ status: 'completed' });
  expect(timesHeard('PEEKED')).toBe(1);
  expect(toolsOffered(calls()[0]).sort()).toEqual([agent.ask('x').tool, 'mcp__notes__peek'].sort());
});

test('claude says when a budget is held against a guessed price', async () => {
  const { run } = await useWorker('claude');
  const { warnings } = await run('go', { model: 'unpriced', options: { max_budget_usd: 5 } });
  expect(warnings).toEqual(expect.arrayContaining(saying('held against a guess')));
});

test('pi refuses an image for a model that takes only text', async () => {
  const { machine, run, calls } = await useWorker('pi');
  const attachments = [writeFile(join(machine.root, 'dot.png'), Buffer.from(PIXEL, 'base64'))];
  expect((await run('go', { options: { attachments } })).error).toMatchObject({ code: 'unsupported' });
  expect(calls()).toEqual([]);
});

test('codex refuses an effort that the model lacks, and a tool that it cannot withhold', async () => {
  const { run, calls } = await useWorker('codex');
  for (const [options, word] of [
    [{ effort: 'max' }, 'max'],
    [{ disallowed_tools: ['apply_patch'] }, 'apply_patch'],
  ]) {
    expect((await run('go', { options })).error).toMatchObject({ code: 'unsupported', message: saying(word)[0] });
  }
  expect(calls()).toEqual([]);
});

test('codex withholds each tool that it has a switch for, and a fork does not mark the project trusted', async () => {
  const { machine, host, run, calls } = await useWorker('codex');
  const own = ['exec_command', 'web_search', 'view_image', 'update_plan'];
  const mcp_config = mcpFile(machine, { notes: notes(machine) });
  const offered = () => [
    ...own.filter((tool) => toolsOffered(calls().at(-1)).includes(tool)),
    JSON.stringify(calls().at(-1).tools).includes('peek'),
  ];
  await run('go', { options: { mcp_config } });
  expect(offered()).toEqual([...own, true]);
  const { task_id } = await run('go', { options: { mcp_config, disallowed_tools: [...own, 'mcp__notes__peek'] } });
  expect(offered()).toEqual([false]);
  const fork = await host.call('resume', { task_id, message: 'again', fork: true });
  expect(await host.settle(fork.task_id)).toMatchObject({ status: 'completed' });
  expect(offered()).toEqual([false]);
  expect(readFileSync(join(machine.home, '.codex', 'config.toml'), 'utf8')).not.toContain('trusted');
});

test("a variable in an alias's mcp_config reaches the server filled in, and pi does not fill it in again", async () => {
  const { model, agent, machine, answer, timesHeard } = await useWorker('pi');
  const headers = { 'x-note': `\${NOTE}-\${UNSET:-usual}` };
  const mcp_config = mcpFile(machine, { web: { url: await useHttpServer(), headers } });
  const NOTE = `\${HOME}`;
  machine.configure({ aliases: { web: { agent: 'pi', options: { mcp_config } } } });
  model.script([agent.options.mcp('web', 'echo')]);
  const task = await (await machine.connect({ env: { NOTE } })).run({ agent: 'web', prompt: 'go' });
  expect(await answer(task, 'allow')).toMatchObject({ status: 'completed' });
  expect(timesHeard(`GOT-${NOTE}-usual`)).toBe(1);
});
