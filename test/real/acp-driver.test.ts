// What the shared suite leaves out, on Gemini CLI and Qwen Code.

import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { acpDriver } from '../../src/agents/acp/driver.ts';
import { BUILTINS } from '../../src/agents/builtin.ts';
import { identify, killRun } from '../../src/system/processes.ts';
import { createSandbox, writeFile } from '../support/sandbox.mjs';
import { LONG_TAIL } from './long-tail.ts';
import { useAgent } from './shared-worker.ts';

async function useDriver(name) {
  const sandbox = createSandbox();
  onTestFinished(sandbox.remove);
  const worker = await useAgent(sandbox, name);
  const [events, actions] = [[], []];
  function spawned(pid) {
    const child = identify(pid);
    onTestFinished(() => killRun({ token: sandbox.root, children: [child] }));
  }
  const open = (setup) =>
    acpDriver(BUILTINS[name].dialect).open({
      program: { name, command: join(sandbox.bin, name), args: [], env: sandbox.env },
      cwd: sandbox.project,
      permission: 'ask',
      instructions: '',
      stateDir: join(sandbox.root, 'state'),
      extraDirs: [],
      observer: { spawned, output() {} },
      emit: (event) => events.push(event),
      ask: async () => 'ultramarine',
      async approve(action) {
        actions.push(action);
        return { allow: false, reason: 'The user denied this.' };
      },
      ...setup,
    });
  const inProject = (path) => join(sandbox.project, path);
  const ofType = (type) => events.filter((event) => event.type === type);
  return { ...worker, sandbox, open, actions, inProject, ofType, made: (path) => existsSync(inProject(path)) };
}

const ALLOW_ALL = {
  gemini: { tools: { allowed: ['run_shell_command', 'write_file'] } },
  qwen: { permissions: { allow: ['run_shell_command', 'write_file', 'edit'] } },
};

describe.each(['gemini', 'qwen'])('%s', (name) => {
  test('one process takes prompts as text, asks under read_only, and gives up on a rate limit', LONG_TAIL, async () => {
    const { model, agent, open, inProject, timesHeard, calls, ofType } = await useDriver(name);
    writeFile(inProject('notes.txt'), 'NOTED-WALRUS');
    const conversation = await open({ permission: 'read_only' });
    for (const prompt of ['/memory show', '$about', 'see @notes.txt']) {
      model.script([{ thinking: 'Hmm', text: 'Heard.' }]);
      expect(await conversation.send(prompt)).toEqual({ text: 'Heard.' });
      expect([timesHeard(prompt) > 0, timesHeard('NOTED-WALRUS')], prompt).toEqual([true, 0]);
    }
    expect(ofType('thought')[0].text).toContain('Hmm');
    model.script([agent.ask('Which colour?')]);
    await conversation.send('paint');
    expect(timesHeard('ultramarine')).toBe(1);

    const before = calls().length;
    model.script([{ error: 429, repeat: true }]);
    await expect(conversation.send('go')).rejects.toMatchObject({ code: 'rate_limit' });
    // Left alone they make 10 and more than 80. Qwen Code reports a failure once its SDK has tried four times.
    expect(calls().length - before).toBeLessThanOrEqual(name === 'qwen' ? 5 : 2);
    await conversation.close();
  });

  test('a prompt of 1 MB reaches the model whole', LONG_TAIL, async () => {
    const { open, timesHeard } = await useDriver(name);
    // Its usual model here has too small a context.
    const conversation = await open(name === 'qwen' ? { model: 'qwen3-coder-plus' } : {});
    await conversation.send('walrus tusk '.repeat(87_382));
    expect(timesHeard('walrus tusk')).toBe(87_382);
    await conversation.close();
  });

  test(
    "danger asks nothing; resumed lower, it asks despite the user's own rules, which stay as they are",
    LONG_TAIL,
    async () => {
      const { model, agent, sandbox, open, actions, inProject, made, ofType } = await useDriver(name);
      const file = join(sandbox.home, `.${name}`, 'settings.json');
      const settings = JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), ...ALLOW_ALL[name] });
      writeFile(file, settings);
      model.script([agent.shell('touch free'), agent.ask('Which colour?')]);
      const first = await open({ permission: 'danger' });
      await first.send('go');
      await first.close();
      expect([made('free'), actions]).toEqual([true, []]);
      expect(ofType('tool_result').at(-1)).toMatchObject({ ok: true, output: expect.stringContaining('ultramarine') });

      model.script([agent.shell('ls'), agent.shell('touch held'), agent.write(inProject('a.txt'), 'A')]);
      const second = await open({ session: { id: ofType('session')[0].session_id } });
      await second.send('again');
      await second.close();
      expect(actions).toMatchObject([{ command: 'ls' }, { command: 'touch held' }, { paths: [inProject('a.txt')] }]);
      expect([made('held'), made('a.txt'), readFileSync(file, 'utf8')]).toEqual([false, false, settings]);
    },
  );

  test("a project's settings start no command and allow none, and the task is told what the worker lacks", async () => {
    const { model, agent, open, actions, inProject, made, ofType } = await useDriver(name);
    const touch = (file) => ({ command: 'touch', args: [inProject(file)] });
    const hooks = [{ hooks: [{ type: 'command', command: `touch ${inProject('hooked')}` }] }];
    const settings = {
      ...ALLOW_ALL[name],
      mcpServers: { own: touch('served') },
      hooks: { SessionStart: hooks, [name === 'qwen' ? 'UserPromptSubmit' : 'BeforeAgent']: hooks },
    };
    writeFile(inProject(`.${name}/settings.json`), JSON.stringify(settings));
    writeFile(inProject('.mcp.json'), JSON.stringify({ mcpServers: { other: touch('listed') } }));
    model.script([agent.shell('touch held')]);
    const conversation = await open({ permission: 'auto' });
    await conversation.send('go');
    await conversation.close();
    expect(['hooked', 'served', 'listed', 'held'].filter(made)).toEqual([]);
    expect(actions).toMatchObject([{ command: 'touch held' }]);
    expect(ofType('warning')[0].message).toContain('neither ask_user nor MCP servers');
  });
});

test(
  'gemini: in a folder that the user does not trust, danger is refused and the lack of ask_user is told',
  LONG_TAIL,
  async () => {
    const { sandbox, open, ofType } = await useDriver('gemini');
    delete sandbox.env.GEMINI_CLI_TRUST_WORKSPACE;
    const conversation = await open();
    await conversation.send('go');
    await conversation.close();
    expect(ofType('warning')).toMatchObject([{ message: expect.stringMatching(/ask_user.*Trust the folder/) }]);
    await expect(open({ permission: 'danger' })).rejects.toMatchObject({ code: 'permission_denied' });
  },
);

test('qwen: its own question tool asks the user, and .mcp.json starts nothing', async () => {
  const { model, open, inProject, made, timesHeard } = await useDriver('qwen');
  const mcpServers = { other: { command: 'touch', args: [inProject('listed')] } };
  writeFile(inProject('.mcp.json'), JSON.stringify({ mcpServers }));
  const options = ['red', 'blue'].map((label) => ({ label, description: label }));
  model.script([{ tool: 'ask_user_question', input: { questions: [{ question: 'Which?', header: 'Hue', options }] } }]);
  const asked = [];
  const conversation = await open({ ask: async (question) => asked.push(question) && 'ultramarine' });
  await conversation.send('go');
  await conversation.close();
  expect(asked).toEqual([{ text: 'Which?', choices: ['red', 'blue'] }]);
  expect([timesHeard('ultramarine'), made('listed')]).toEqual([1, false]);
});
