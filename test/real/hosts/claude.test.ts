// The real Claude Code is the host, and the real Codex its worker. Each has a scripted model of its own.
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { addServer } from '../../../src/hosts/servers.ts';
import { useMachine } from '../../support/harness.ts';
import { useAgent } from '../shared-worker.ts';

const tool = (name, input) => ({ tool: `mcp__dispatch__${name}`, input });

/** What the host's model was last given by a tool. */
function lastResult({ body }) {
  const { content } = body.messages
    .flatMap((message) => message.content)
    .findLast(({ type }) => type === 'tool_result');
  return JSON.parse(/\{.*\}/.exec(typeof content === 'string' ? content : content[0].text)[0]);
}

async function useHost() {
  const machine = useMachine();
  machine.git('init');
  const elsewhere = join(machine.root, 'elsewhere');
  mkdirSync(elsewhere);
  const host = await useAgent(machine, 'claude');
  return {
    machine,
    elsewhere,
    /** One run of Claude Code, from its start to its exit. */
    async runHost(cwd, steps) {
      host.model.script(steps);
      const args = ['--print', '--verbose', '--output-format=stream-json', '--allowedTools=mcp__dispatch'];
      const options = { cwd, env: machine.env, extendEnv: false, input: 'go', lines: true };
      const events = (await execa(join(machine.bin, 'claude'), args, options)).stdout.map((line) => JSON.parse(line));
      const servers = events.find(({ subtype }) => subtype === 'init').mcp_servers.map(({ name }) => name);
      return { servers, result: events.findLast(({ type }) => type === 'result').result };
    },
  };
}

test.each([
  { command: 'mcp setup', projectFile: true, everywhere: false },
  { command: 'mcp setup --claude', projectFile: false, everywhere: false },
  { command: 'mcp setup --global', projectFile: false, everywhere: true },
])(
  'after $command, Claude Code dispatches to Codex and quits, and later answers it and reads the result',
  async ({ command, projectFile, everywhere }) => {
    const { machine, elsewhere, runHost } = await useHost();
    const codex = await useAgent(machine, 'codex');
    expect(await machine.cli(command.split(' '))).toMatchObject({ code: 0 });
    expect(existsSync(join(machine.project, '.mcp.json'))).toBe(projectFile);
    expect((await runHost(elsewhere, [])).servers).toEqual(everywhere ? ['dispatch'] : []);

    const load = { tool: 'ToolSearch', input: { query: '+dispatch', max_results: 20 } };
    const first = runHost(machine.project, [
      load,
      tool('dispatch_run', { agent: 'codex', prompt: 'paint the walrus' }),
      (request) => ({ text: lastResult(request).task_id }),
    ]);
    // The worker's model holds its first reply back until the host has gone.
    codex.model.script([
      () => first.then(() => codex.agent.ask('Which colour?')),
      codex.agent.write('colour.txt', 'ultramarine'),
      { text: 'Painted by Codex.' },
    ]);
    const { servers, result: task_id } = await first;
    expect(servers).toEqual(['dispatch']);

    const seen = [];
    const noting = (step) => (request) => seen.push(lastResult(request)) && step;
    await runHost(machine.project, [
      load,
      tool('wait', { task_ids: [task_id], wait_seconds: 200 }),
      noting(tool('answer', { task_id, message: 'a deep blue', wait_seconds: 200 })),
      noting({ text: 'Done.' }),
    ]);
    expect(seen).toMatchObject([
      { tasks: [{ agent: 'codex', status: 'input_required', questions: [{ text: 'Which colour?' }] }] },
      { status: 'completed', result: 'Painted by Codex.', files_changed: ['colour.txt'] },
    ]);
    expect(['paint the walrus', 'a deep blue'].map(codex.timesHeard)).toEqual([1, 1]);
    expect(readFileSync(join(machine.project, 'colour.txt'), 'utf8')).toBe('ultramarine\n');
  },
);

test("Claude Code and dispatch write its settings at the same time, and neither loses the other's servers", async () => {
  const machine = useMachine();
  await useAgent(machine, 'claude');
  const caller = { cwd: machine.project, env: machine.env };
  const theirs = ['a', 'b', 'c', 'd'];
  const options = { ...caller, extendEnv: false };
  let isWriting = true;
  const writing = (async () => {
    for (const name of theirs)
      await execa(join(machine.bin, 'claude'), ['mcp', 'add', '-s', 'user', name, 'x'], options);
  })().finally(() => (isWriting = false));

  const ours = [];
  while (isWriting) {
    const name = `ours-${ours.length}`;
    addServer(caller, { host: 'claude', scope: 'user', name }, { command: 'x', args: [], env: {} }, {});
    ours.push(name);
    await sleep(20);
  }
  await writing;
  const { mcpServers } = JSON.parse(readFileSync(join(machine.home, '.claude.json'), 'utf8'));
  expect([...theirs, ...ours].filter((name) => !mcpServers[name])).toEqual([]);
});
