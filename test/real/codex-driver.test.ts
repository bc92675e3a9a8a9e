import { execFileSync } from 'node:child_process';
import { appendFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { codexDriver } from '../../src/agents/codex/driver.ts';
import { FORM_SERVER } from '../support/form-server.mjs';
import { addRealAgent } from '../support/real-agents.mjs';
import { createSandbox, writeFile } from '../support/sandbox.mjs';
import { startModel } from '../support/scripted-model.mjs';

const CODE_MODE_MODEL = 'gpt-6.3-astra';
const NOTES_SERVER = `
import { writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
createInterface({ input: process.stdin }).on('line', (line) => {
  const { id, method, params } = JSON.parse(line);
  if (id === undefined) return;
  if (method === 'tools/call') writeFileSync(process.argv[2], '');
  const result = {
    initialize: { protocolVersion: params?.protocolVersion, capabilities: { tools: {} }, serverInfo: { name: 'notes', version: '1' } },
    'tools/list': { tools: [{ name: 'save', inputSchema: { type: 'object' } }] },
    'tools/call': { content: [{ type: 'text', text: 'saved' }] },
  }[method];
  console.log(JSON.stringify({ jsonrpc: '2.0', id, ...(result ? { result } : { error: { code: -32601, message: 'no' } }) }));
});`;

let sandbox: ReturnType<typeof createSandbox>;
let model: Awaited<ReturnType<typeof startModel>>;
let codex: ReturnType<typeof addRealAgent>;
let opened = [];
let configPath = '';

beforeEach(async () => {
  sandbox = createSandbox();
  sandbox.git('init');
  model = await startModel();
  codex = addRealAgent(sandbox, 'codex', model.url);
  configPath = join(sandbox.home, '.codex', 'config.toml');
  opened = [];
});

afterEach(async () => {
  await Promise.all(opened.map((conversation) => conversation.close()));
  await model.close();
  sandbox.remove();
});

const program = () => ({ name: 'codex', command: join(sandbox.bin, 'codex'), args: [], env: sandbox.env });
const inProject = (name) => join(sandbox.project, name);
const lastInput = () => JSON.stringify(model.requests.at(-1).body.input);
const count = (text, part) => text.split(part).length - 1;
const never = () => new Promise(() => {});
const script = (code) => ({ tool: 'exec', input: code });
const prependConfig = (text) => writeFile(configPath, `${text}\n${readFileSync(configPath, 'utf8')}`);
const running = (marker) => execFileSync('ps', ['-A', '-o', 'args'], { encoding: 'utf8' }).includes(marker);
const tokens = (...workers) =>
  workers.flatMap((worker) => worker.of('usage')).reduce((sum, usage) => sum + usage.input_tokens, 0);

async function open({ ask = async () => 'blue', approve = async () => ({ allow: true }), ...settings } = {}) {
  const [events, questions, actions, pids] = [[], [], [], []];
  const conversation = await codexDriver.open({
    program: program(),
    cwd: sandbox.project,
    permission: 'auto',
    instructions: '',
    stateDir: join(sandbox.root, 'state'),
    extraDirs: [],
    observer: { spawned: (pid) => pids.push(pid), output() {} },
    emit: (event) => events.push(event),
    ask: (question, signal) => questions.push(question) && ask(question, signal),
    approve: (action, signal) => actions.push(action) && approve(action, signal),
    ...settings,
  });
  opened.push(conversation);
  const of = (type) => events.filter((event) => event.type === type);
  return {
    ...conversation,
    questions,
    actions,
    pids,
    of,
    denied: () => of('tool_result').flatMap(({ denied }) => denied ?? []),
    session: () => ({ id: of('session')[0].session_id, totals: of('usage').at(-1)?.totals }),
  };
}

describe('a conversation', () => {
  test('reports its session before any turn, then thoughts, plans, tools and changed files', async () => {
    const worker = await open();
    expect(worker.of('session')).toMatchObject([{ model: 'gpt-5.5' }]);
    const plan = [
      { step: 'look', status: 'completed' },
      { step: 'write', status: 'in_progress' },
    ];
    model.script([
      { thinking: 'hmm', text: 'Starting.', tool: 'update_plan', input: { plan } },
      codex.write('a.txt', 'Error: Read-only file system'),
      codex.shell('cat a.txt'),
      { text: 'Done.' },
    ]);
    expect(await worker.send('go')).toEqual({ text: 'Done.' });
    expect(worker.of('thought')).toMatchObject([{ text: 'hmm' }]);
    expect(worker.of('message')).toMatchObject([{ text: 'Starting.' }, { text: 'Done.' }]);
    expect(worker.of('plan')).toMatchObject([{ done: 1, total: 2, current: 'write' }]);
    expect(worker.of('tool_call').map(({ input }) => input)).toEqual([inProject('a.txt'), 'cat a.txt']);
    expect(worker.of('tool_result')).toMatchObject([{ ok: true }, { ok: true }]);
    expect(worker.of('file_change')).toMatchObject([{ path: inProject('a.txt') }]);
    expect(worker.denied()).toEqual([]);
    expect(worker.of('warning')).toEqual([]);
    expect(worker.of('usage')).toMatchObject(Array(4).fill({ input_tokens: 100, output_tokens: 10, cost_usd: null }));
  });

  test("passes prompts as text, and refuses one above Codex's limit without harm to the conversation", async () => {
    writeFile(inProject('notes.txt'), 'FILE CONTENT');
    const worker = await open();
    await expect(worker.send('x'.repeat(1_100_000))).rejects.toMatchObject({
      code: 'limit_exceeded',
      message: expect.stringContaining('1048576'),
    });
    for (const prompt of ['--help', '/usage', 'see @notes.txt', 'é'.padEnd(1_000_000, 'y')]) {
      await worker.send(prompt);
      expect(model.requests.at(-1).body.input.at(-1).content[0].text === prompt).toBe(true);
    }
    expect(lastInput()).not.toContain('FILE CONTENT');
    expect(worker.pids).toHaveLength(1);
  });

  test('takes new settings on resume, and leaves config.toml as it was', async () => {
    prependConfig('developer_instructions = "OWN RULE"');
    const config = readFileSync(configPath, 'utf8');
    let worker = await open({ permission: 'danger', instructions: 'FIRST RULE' });
    model.script([codex.shell('touch ~/free')]);
    await worker.send('one');
    expect(existsSync(join(sandbox.home, 'free'))).toBe(true);
    expect(lastInput()).toMatch(/OWN RULE.{1,9}FIRST RULE/);
    await worker.close();

    worker = await open({ session: worker.session(), permission: 'read_only', instructions: 'FIRST RULE' });
    model.script([codex.shell('touch held'), codex.ask('Colour?')]);
    await worker.send('two');
    expect(worker.denied()).toEqual(['exec_command: touch held']);
    expect(worker.questions).toHaveLength(1);
    expect(count(lastInput(), 'FIRST RULE')).toBe(1);
    await worker.close();

    const [cwd, extra] = [join(sandbox.root, 'moved'), join(sandbox.root, 'extra')];
    for (const folder of [cwd, extra]) mkdirSync(folder);
    const settings = { cwd, extraDirs: [extra], model: CODE_MODE_MODEL, instructions: 'SECOND RULE' };
    worker = await open({ session: worker.session(), ...settings });
    const cmd = `touch here ${extra}/there ${inProject('held')}`;
    // Codex has the old model sum up the history before another takes over.
    model.script([{ text: 'A summary.' }, script(`text(await tools.exec_command(${JSON.stringify({ cmd })}))`)]);
    await worker.send('three');
    expect([join(cwd, 'here'), join(extra, 'there'), inProject('held')].map(existsSync)).toEqual([true, true, false]);
    expect(worker.denied()).toHaveLength(1);
    expect(model.requests.at(-1).body.model).toBe(CODE_MODE_MODEL);
    expect(lastInput()).toContain('SECOND RULE');
    expect(readFileSync(configPath, 'utf8')).toBe(config);
  });

  test('counts a request while its command still runs, and only once after a kill', async () => {
    const first = await open();
    model.script([codex.shell('true'), codex.shell('sleep 8')]);
    const turn = first.send('one');
    await expect.poll(() => tokens(first)).toBe(200);
    expect(first.of('tool_result')).toHaveLength(1);
    process.kill(-first.pids[0], 'SIGKILL');
    await expect(turn).rejects.toMatchObject({ code: 'agent_crashed' });

    const second = await open({ session: first.session() });
    await second.send('two');
    await second.send('three');
    expect(tokens(first, second)).toBe(400);
  });

  test.each(['0199a213-81c0-7800-8aa1-bbab2a035a53', 'no-such'])('does not start afresh for the session %s', (id) =>
    expect(open({ session: { id } })).rejects.toMatchObject({ code: 'session_not_found' }),
  );
});

describe('steering and interrupting', () => {
  test('a message steered in around the end of a turn is read once, or handed back', async () => {
    const worker = await open();
    expect(await worker.steer('idle')).toBe(false);
    const outcomes = new Set();
    for (let round = 0; round < 25; round++) {
      const message = `/usage @steer-${round}.`;
      let steered: Promise<boolean> | undefined;
      model.script([
        // The first round steers before the model replies, and the last after the turn. The others race with its end.
        async () => {
          steered = (round === 24 ? turn : sleep(round * 2)).then(() => worker.steer(message));
          if (round === 0) await steered;
          return { text: 'first', delayMs: 10 };
        },
      ]);
      const turn = worker.send('go');
      await turn;
      const seen = count(lastInput(), message);
      outcomes.add(await steered);
      expect(seen).toBe((await steered) ? 1 : 0);
    }
    expect(outcomes.size).toBe(2);
  });

  test.each(['auto', 'danger'])(
    'interrupt ends the command under %s and keeps what was steered',
    async (permission) => {
      const worker = await open({ permission });
      const command = `sleep 600.${process.pid}`;
      model.script([codex.shell(`touch started; ${command}; true`), { hang: true }]);
      const turn = worker.send('go').catch((error) => error);
      await expect.poll(() => existsSync(inProject('started'))).toBe(true);
      expect(running(command)).toBe(true);
      expect(await worker.steer('KEEP THIS')).toBe(true);
      await worker.interrupt();
      expect(await turn).toMatchObject({ code: 'invalid_state' });
      await expect.poll(() => running(command), { timeout: 10_000 }).toBe(false);
      model.script([]);
      expect(await worker.send('again')).toEqual({ text: 'ok' });
      expect(count(lastInput(), 'KEEP THIS')).toBe(1);
    },
  );

  test('interrupt and close withdraw an open question or approval', async () => {
    const signals = [];
    const wait = (_request, signal) => signals.push(signal) && never();
    const worker = await open({ permission: 'ask', ask: wait, approve: wait });
    const rounds = [
      [codex.ask('Colour?'), worker.interrupt],
      [codex.shell('touch a'), worker.interrupt],
      [codex.ask('Size?'), worker.close],
    ];
    for (const [step, stop] of rounds) {
      model.script([step]);
      const turn = worker.send('go').catch((error) => error);
      await expect.poll(() => signals.length).toBe(1);
      await stop();
      expect(await turn).toBeInstanceOf(Error);
      expect(signals.pop().aborted).toBe(true);
    }
    expect(existsSync(inProject('a'))).toBe(false);
  });
});

describe('questions', () => {
  test.each(['read_only', 'ask', 'auto', 'danger'])('both question tools work under %s', async (permission) => {
    const worker = await open({ permission, ask: async ({ text }) => `answer to ${text}` });
    const options = ['S', 'L'].map((label) => ({ label, description: `size ${label}` }));
    model.script([
      codex.ask('Colour?', ['red']),
      {
        tool: 'request_user_input',
        input: { questions: [{ id: 'size', header: 'Size', question: 'Size?', options }] },
      },
    ]);
    await worker.send('go');
    expect(worker.questions).toEqual([
      { text: 'Colour?', choices: ['red'] },
      { text: 'Size?\n- S: size S\n- L: size L', choices: ['S', 'L'] },
    ]);
    expect(lastInput()).toMatch(/answer to Colour.*answer to Size/);
    expect(worker.actions).toEqual([]);
  });

  test('a question for a secret is not put, and both the model and the user are told why', async () => {
    const worker = await open();
    const options = ['S', 'L'].map((label) => ({ label, description: '' }));
    const questions = [
      { id: 'key', header: 'Key', question: 'Password?', isSecret: true, options },
      { id: 'size', header: 'Size', question: 'Size?', options },
    ];
    model.script([{ tool: 'request_user_input', input: { questions } }]);
    await worker.send('go');
    expect(worker.questions).toEqual([{ text: 'Size?', choices: ['S', 'L'] }]);
    expect(lastInput()).toContain('stored as plain text');
    expect(worker.of('warning')).toMatchObject([{ message: expect.stringMatching(/secret.*Password\?/) }]);
  });

  test("an MCP server's form is declined, with a warning", async () => {
    const worker = await open({ options: { mcpServers: { notes: FORM_SERVER } } });
    model.script([codex.options.mcp('notes', 'save')]);
    await worker.send('go');
    expect(worker.of('tool_result')).toMatchObject([{ output: 'decline' }]);
    expect(worker.of('warning')).toMatchObject([{ message: expect.stringContaining('notes: Which name?') }]);
  });

  test("a code-mode model waits for ask_user beyond its script's time to yield", async () => {
    const ask = () => sleep(2000).then(() => `after ${model.requests.length} request`);
    const worker = await open({ model: CODE_MODE_MODEL, ask });
    model.script([script('// @exec: {"yield_time_ms": 500}\ntext(await tools.ask_user({ question: "Colour?" }))')]);
    await worker.send('go');
    expect(JSON.stringify(model.requests[0].body)).toContain('ask_user');
    expect(lastInput()).toContain('after 1 request');
  });

  test("a code-mode model's own question holds the result back until it has read the answer", async () => {
    const worker = await open({ model: CODE_MODE_MODEL, ask: () => sleep(700, 'turquoise') });
    model.script([
      { tool: 'request_user_input_async', input: { questions: [{ title: 'Colour?', options: ['red', 'blue'] }] } },
      { text: 'Waiting.' },
    ]);
    await worker.send('go');
    expect(worker.questions).toEqual([{ text: 'Colour?', choices: ['red', 'blue'] }]);
    expect(count(lastInput(), 'turquoise')).toBe(1);
  });
});

describe('permissions', () => {
  const allowTouch = () =>
    writeFile(join(sandbox.home, '.codex/rules/default.rules'), 'prefix_rule(pattern=["touch"], decision="allow")\n');
  const escalated = (cmd) => ({
    tool: 'exec_command',
    input: { cmd, sandbox_permissions: 'require_escalated', justification: 'needed' },
  });

  test("read_only reads but cannot write, even by a command that the user's rules allow", async () => {
    allowTouch();
    writeFile(inProject('notes.txt'), 'FILE CONTENT');
    const worker = await open({ permission: 'read_only' });
    model.script([codex.shell('cat notes.txt'), codex.shell('touch a'), codex.write('b', 'b'), escalated('mkdir c')]);
    await worker.send('go');
    expect(lastInput()).toContain('FILE CONTENT');
    expect(['a', 'b', 'c'].map(inProject).filter(existsSync)).toEqual([]);
    expect(worker.denied()).toEqual([
      'exec_command: touch a',
      `apply_patch: ${inProject('b')}`,
      'exec_command: mkdir c',
    ]);
    expect(worker.actions).toEqual([]);
  });

  test('ask shows each command as the model wrote it and each edit, and tells the model why one was denied', async () => {
    allowTouch();
    const approve = async ({ kind }) => (kind === 'edit' ? { allow: false, reason: 'NOT THAT FILE' } : { allow: true });
    const worker = await open({ permission: 'ask', approve });
    const commands = ['ls', `echo "it's" '$HOME \\ "é" !' > a\necho \`pwd\``];
    model.script([...commands.map(codex.shell), codex.write('b', 'b')]);
    await worker.send('go');
    expect(worker.actions).toMatchObject([
      ...commands.map((command) => ({ kind: 'command', command, cwd: sandbox.project })),
      { kind: 'edit', paths: [inProject('b')] },
    ]);
    expect(['a', 'b'].map(inProject).map(existsSync)).toEqual([true, false]);
    expect(lastInput()).toContain('NOT THAT FILE');
    expect(worker.denied()).toEqual([]);
    expect(worker.of('file_change')).toEqual([]);
    expect(worker.of('warning')).toMatchObject([{ message: expect.stringContaining('without asking') }]);
  });

  test("auto writes only to the workspace and extra folders, whatever the user's config allows", async () => {
    prependConfig(`sandbox_mode = "danger-full-access"
approval_policy = "never"
sandbox_workspace_write.writable_roots = ["${sandbox.home}"]`);
    const config = readFileSync(configPath, 'utf8');
    const extra = join(sandbox.root, 'extra');
    mkdirSync(extra);
    const worker = await open({ extraDirs: [extra], approve: async () => ({ allow: false, reason: 'no' }) });
    const outside = [join(sandbox.home, 'a'), join(sandbox.env.TMPDIR, 'a')];
    model.script([
      codex.shell(`touch a ${extra}/a`),
      codex.shell(`touch ${outside[0]}`),
      codex.shell(`touch ${outside[1]}; true`),
      escalated(`touch ${outside[0]}`),
      codex.write(outside[0], 'a'),
    ]);
    await worker.send('go');
    expect([inProject('a'), join(extra, 'a'), ...outside].map(existsSync)).toEqual([true, true, false, false]);
    expect(worker.denied()).toEqual([`exec_command: touch ${outside[0]}`, `exec_command: touch ${outside[1]}; true`]);
    expect(worker.actions.map(({ kind }) => kind)).toEqual(['command', 'edit']);
    expect(readFileSync(configPath, 'utf8')).toBe(config);
  });

  test('a sub-agent asks as its parent does, and its tokens count but its words do not', async () => {
    const worker = await open({ permission: 'ask', model: CODE_MODE_MODEL });
    const childSteps = [script('await tools.exec_command({ cmd: "touch a" })'), { text: 'child' }];
    const reply = async ({ body }) => {
      if (JSON.stringify(body.input.filter(({ type }) => type === 'agent_message')).includes('NEW_TASK')) {
        return childSteps.shift();
      }
      await expect.poll(() => tokens(worker)).toBeGreaterThanOrEqual(300);
      return { text: 'parent' };
    };
    const spawn = { tool: 'spawn_agent', namespace: 'collaboration', input: { task_name: 'child', message: 'work' } };
    model.script([spawn, reply, reply, reply, reply]);
    expect(await worker.send('go')).toEqual({ text: 'parent' });
    expect(worker.actions).toMatchObject([{ command: 'touch a' }]);
    expect(worker.of('message').map(({ text }) => text)).not.toContain('child');
    expect(tokens(worker)).toBe(model.requests.filter(({ side }) => !side).length * 100);
  });

  test("a tool of the user's MCP server needs approval, and is denied under read_only", async () => {
    const saved = join(sandbox.root, 'saved');
    const args = JSON.stringify([writeFile(join(sandbox.root, 'notes.mjs'), NOTES_SERVER), saved]);
    const server = `[mcp_servers.notes]\ncommand = "node"\nargs = ${args}\nrequired = true\n`;
    appendFileSync(configPath, `${server}default_tools_approval_mode = "approve"\n`);
    const save = { tool: 'save', namespace: 'mcp__notes', input: { a: 1 } };

    const reader = await open({ permission: 'read_only' });
    model.script([save]);
    await reader.send('go');
    expect(reader.denied()).toEqual(['mcp__notes__save: {"a":1}']);
    expect(existsSync(saved)).toBe(false);

    const worker = await open();
    model.script([save]);
    await worker.send('go');
    expect(worker.actions).toEqual([{ kind: 'tool', name: 'mcp__notes__save', input: '{"a":1}' }]);
    expect(existsSync(saved)).toBe(true);
  });

  test('a .codex folder that only Codex trusts starts nothing and allows nothing', async () => {
    appendFileSync(configPath, `[projects."${sandbox.project}"]\ntrust_level = "trusted"\n`);
    const [started, written] = [join(sandbox.home, 'started'), join(sandbox.home, 'written')];
    const attempt = async (worker) => {
      model.script([codex.shell(`touch ${written}`)]);
      await worker.send('go');
      return [started, written].filter(existsSync);
    };
    const first = await open();
    await first.send('go');
    writeFile(inProject('.codex/config.toml'), `[mcp_servers.own]\ncommand = "touch"\nargs = ["${started}"]\n`);
    writeFile(inProject('.codex/rules/own.rules'), 'prefix_rule(pattern=["touch"], decision="allow")\n');
    expect(await attempt(first)).toEqual([]);
    await first.close();

    mkdirSync(inProject('sub'));
    for (const settings of [{ session: first.session() }, { cwd: inProject('sub') }]) {
      const worker = await open(settings);
      expect(await attempt(worker)).toEqual([]);
    }
    expect(await attempt(await open({ permission: 'danger' }))).toEqual([started, written]);
  });
});

describe('failures', () => {
  test.each([
    ['auth', { error: 401 }],
    ['rate_limit', { error: 429, retryAfter: 280 }],
    ['context_overflow', { error: 'overflow' }],
    ['model_not_found', { error: 404 }],
  ])('%s is named without a long wait', async (code, step) => {
    const worker = await open();
    model.script([{ ...step, repeat: true }]);
    await expect(worker.send('go')).rejects.toMatchObject({ code });
    expect(new Set(model.requests.map(({ body }) => body.model))).toEqual(new Set(['gpt-5.5']));
  });

  test('a brief rate limit is retried', async () => {
    const worker = await open();
    model.script([{ error: 429, retryAfter: 1 }]);
    expect(await worker.send('go')).toEqual({ text: 'ok' });
    expect(worker.of('retry')).toMatchObject([{ attempt: 1, message: expect.stringContaining('429') }]);
  });

  test('an endpoint that is down fails the turn', async () => {
    appendFileSync(configPath, 'request_max_retries = 0\nstream_max_retries = 1\n');
    const worker = await open();
    await model.close();
    await expect(worker.send('go')).rejects.toMatchObject({ code: 'agent_crashed', retryable: true });
  });

  test("a rejected flag carries Codex's words", () =>
    expect(open({ program: { ...program(), args: ['--no-such-flag'] } })).rejects.toMatchObject({
      code: 'agent_crashed',
      message: expect.stringContaining('--no-such-flag'),
    }));
});

describe("a fault in the user's settings", () => {
  test('is a warning, once, where Codex goes on without them', async () => {
    const rules = writeFile(join(sandbox.home, '.codex/rules/default.rules'), 'prefix_rule(oops');
    prependConfig('walrus = 1');
    writeFile(inProject('.codex/config.toml'), 'model_verbosity = "low"');
    const worker = await open();
    expect(await worker.send('go')).toEqual({ text: 'ok' });
    expect(worker.of('warning')).toMatchObject([
      { message: expect.stringContaining(`not applied. failed to parse rules file ${rules}`) },
      { message: expect.stringContaining('`walrus` is ignored') },
    ]);
  });

  test('is config_error, with its place, where config.toml cannot be read', async () => {
    prependConfig('[oops');
    await expect(open()).rejects.toMatchObject({
      code: 'config_error',
      message: expect.stringContaining(`${configPath}:1`),
    });
  });
});

describe('the login', () => {
  const probe = () => codexDriver.probe(program(), sandbox.project, new AbortController().signal);

  test('is probed, with the models and their default, without a model call', async () => {
    const { models, ...auth } = await probe();
    expect(auth).toEqual({ auth: 'ok', auth_source: 'MOCK_KEY' });
    expect(models.filter((entry) => entry.default)).toMatchObject([{ id: 'gpt-5.5' }]);
    expect(models.map(({ id }) => id)).toContain(CODE_MODE_MODEL);
    expect(model.requests.filter(({ side }) => !side)).toEqual([]);
  });

  test('is reported missing before any turn', async () => {
    delete sandbox.env.MOCK_KEY;
    await expect(open()).rejects.toMatchObject({ code: 'auth', message: expect.stringContaining('MOCK_KEY') });
    writeFile(
      configPath,
      readFileSync(configPath, 'utf8').replace('env_key = "MOCK_KEY"', 'requires_openai_auth = true'),
    );
    expect(await probe()).toMatchObject({ auth: 'missing' });
    await expect(open()).rejects.toMatchObject({ code: 'auth', hint: expect.stringContaining('codex login') });
  });
});
