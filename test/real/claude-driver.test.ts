import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { claudeDriver } from '../../src/agents/claude/driver.ts';
import { FORM_SERVER } from '../support/form-server.mjs';
import { addRealAgent, REAL_AGENTS } from '../support/real-agents.mjs';
import { createSandbox, writeFile } from '../support/sandbox.mjs';
import { startModel } from '../support/scripted-model.mjs';

const { shell, write, ask } = REAL_AGENTS.claude;
const isRoot = process.getuid() === 0;
const inBackground = (command) => ({ tool: 'Bash', input: { command, run_in_background: true } });

let sandbox: ReturnType<typeof createSandbox>;
let model: Awaited<ReturnType<typeof startModel>>;
let opened = [];

beforeEach(async () => {
  sandbox = createSandbox();
  model = await startModel();
  addRealAgent(sandbox, 'claude', model.url);
  opened = [];
});

afterEach(async () => {
  for (const conversation of opened) await conversation.close();
  await model.close();
  sandbox.remove();
});

const program = (args = []) => ({ name: 'claude', command: join(sandbox.bin, 'claude'), args, env: sandbox.env });
const inProject = (path) => join(sandbox.project, path);
const calls = () => model.requests.filter((request) => !request.side).map((request) => request.body);
const history = () => JSON.stringify(calls().at(-1).messages);
const timesSent = (text) => history().split(text).length - 1;
const userSettings = (settings) => writeFile(join(sandbox.home, '.claude', 'settings.json'), JSON.stringify(settings));
const hook = (command) => [{ hooks: [{ type: 'command', command }] }];
const untilWithdrawn = (_request, signal) =>
  new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

async function open(overrides = {}) {
  const events = [];
  const pids = [];
  const setup = {
    program: program(),
    cwd: sandbox.project,
    permission: 'auto',
    instructions: '',
    stateDir: sandbox.root,
    extraDirs: [],
    observer: { spawned: (pid) => pids.push(pid), output() {} },
    emit: (event) => events.push(event),
    ask: vi.fn(async () => 'teal'),
    approve: vi.fn(async () => ({ allow: true })),
    ...overrides,
  };
  const conversation = await claudeDriver.open(setup);
  opened.push(conversation);
  const of = (type) => events.filter((event) => event.type === type);
  return {
    ...conversation,
    setup,
    pids,
    of,
    session: () => ({ id: of('session')[0].session_id }),
    actions: () => setup.approve.mock.calls.map(([action]) => action),
    denied: () => of('tool_result').flatMap((result) => result.denied ?? []),
    spent: (key) => of('usage').reduce((sum, usage) => sum + usage[key], 0),
  };
}

const refusing = () => vi.fn(async () => ({ allow: false, reason: 'not today' }));
const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);

describe('a conversation', () => {
  test('names its session before the model answers, and reports thoughts, tools, edits and the plan', async () => {
    const worker = await open();
    let early = {};
    mkdirSync(inProject('sub'));
    model.script([
      async () => {
        await expect.poll(() => worker.of('session')).toHaveLength(1);
        [early] = worker.of('session');
        return { thinking: 'hmm', text: 'starting', ...shell('cd sub') };
      },
      { tool: 'TaskCreate', input: { subject: 'first', description: 'one' } },
      { tool: 'TaskCreate', input: { subject: 'second', description: 'two' } },
      write('a.txt', 'A'),
      { tool: 'TaskUpdate', input: { taskId: '1', status: 'completed' } },
      { text: 'done' },
    ]);
    expect(await worker.send('go')).toEqual({ text: 'done' });
    expect(early).toMatchObject({ session_id: expect.any(String), model: calls()[0].model });
    expect(worker.of('thought')).toMatchObject([{ text: 'hmm' }]);
    expect(worker.of('message')).toMatchObject([{ text: 'starting' }, { text: 'done' }]);
    expect(worker.of('tool_call')[0]).toMatchObject({ name: 'Bash', input: 'cd sub' });
    expect(worker.of('tool_result')[0]).toMatchObject({ id: worker.of('tool_call')[0].id, ok: true });
    expect(worker.of('file_change')).toMatchObject([{ path: inProject('sub/a.txt') }]);
    expect(readFileSync(inProject('sub/a.txt'), 'utf8')).toBe('A');
    expect(worker.of('plan').at(-1)).toMatchObject({ done: 1, total: 2, current: 'second' });
  });

  test('keeps prompts as text, over several turns of one process', async () => {
    writeFile(inProject('notes.txt'), 'INLINED');
    const worker = await open();
    for (const prompt of ['--help', '/usage', 'see @notes.txt', 'word '.repeat(200_000).trim()]) {
      expect(await worker.send(prompt)).toEqual({ text: 'ok' });
      expect(history().includes(prompt)).toBe(true);
    }
    expect(timesSent('INLINED')).toBe(0);
    expect(worker.pids).toHaveLength(1);
    expect(worker.of('session')).toHaveLength(1);
  });

  test('resumes with its history and with new instructions, model, folders and a lower permission', async () => {
    const long = 'OLD-RULE '.repeat(30_000).trim();
    const first = await open({ instructions: long });
    await first.send('remember the walrus');
    await first.close();
    expect(JSON.stringify(calls()[0].system).includes(long)).toBe(true);

    const extra = join(sandbox.root, 'extra');
    mkdirSync(extra);
    model.script([write(inProject('a.txt'), 'A')]);
    const settings = { instructions: 'NEW-RULE', model: 'haiku', extraDirs: [extra], permission: 'read_only' };
    await (await open({ session: first.session(), ...settings })).send('again');
    const request = calls().at(-1);
    expect(timesSent('remember the walrus')).toBe(1);
    expect(request.model).toContain('haiku');
    expect(JSON.stringify(request.system)).toContain('NEW-RULE');
    expect(JSON.stringify(request).includes('OLD-RULE')).toBe(false);
    expect(JSON.stringify(request)).toContain(extra);
    expect(existsSync(inProject('a.txt'))).toBe(false);
  });

  test('waits for a background command, and gives the message that follows it', async () => {
    model.script([inBackground('until test -e go; do sleep 0.1; done'), { text: 'waiting' }, { text: 'it passed' }]);
    const worker = await open();
    const turn = worker.send('go');
    await expect.poll(() => worker.of('usage').some((usage) => usage.cost_usd)).toBe(true);
    writeFile(inProject('go'), '');
    expect(await turn).toEqual({ text: 'it passed' });
    expect(worker.spent('input_tokens')).toBe(300);
  });

  test('stops a background command that never ends, and says so', async () => {
    sandbox.env.CLAUDE_CODE_PRINT_BG_WAIT_CEILING_MS = '1000';
    model.script([inBackground('echo $$ > pid; sleep 600'), { text: 'serving' }, { text: 'next' }]);
    const worker = await open();
    expect(await worker.send('go')).toEqual({ text: 'serving' });
    expect(worker.of('warning')).toMatchObject([{ message: expect.stringContaining('sleep 600') }]);
    const pid = readFileSync(inProject('pid'), 'utf8').trim();
    const state = () => spawnSync('ps', ['-o', 'stat=', '-p', pid], { env: sandbox.env, encoding: 'utf8' }).stdout;
    await expect.poll(state).toMatch(/^(Z.*)?\s*$/);
    expect(await worker.send('more')).toEqual({ text: 'next' });
  });
});

describe('usage', () => {
  test('is told after each request, and counted once over turns, a kill and a resume', async () => {
    const first = await open();
    await first.send('one');
    const price = first.spent('cost_usd');
    expect(price).toBeGreaterThan(0);
    await first.send('two');
    expect(first.spent('cost_usd')).toBeCloseTo(2 * price, 9);
    await first.close();

    model.script([shell('true'), { hang: true }]);
    const second = await open({ session: first.session() });
    const killed = failureOf(second.send('three'));
    await expect.poll(() => calls().length).toBe(4);
    await expect
      .poll(() => second.of('usage'))
      .toMatchObject([{ input_tokens: 100, output_tokens: 10, cost_usd: null }]);
    process.kill(second.pids[0], 'SIGKILL');
    expect(await killed).toMatchObject({ code: 'agent_crashed', message: expect.stringContaining('SIGKILL') });

    const third = await open({ session: first.session() });
    await third.send('four');
    expect([third.spent('input_tokens'), third.spent('output_tokens')]).toEqual([100, 10]);
    expect(third.spent('cost_usd')).toBeCloseTo(price, 9);
  });

  test('has no cost for a model whose price is unknown', async () => {
    const worker = await open({ model: 'home-made' });
    await worker.send('go');
    expect(worker.of('usage')).toMatchObject([{ input_tokens: 100, cost_usd: null }]);
  });
});

describe('steering', () => {
  test.each([
    ['a tool', shell('true')],
    ['the final reply', { text: 'too early' }],
  ])('during %s reaches the model once, as text', async (_when, step) => {
    writeFile(inProject('notes.txt'), 'INLINED');
    const worker = await open();
    const taken = [];
    model.script([
      async () => {
        taken.push(await worker.steer('/usage of @notes.txt'));
        return { ...step, delayMs: 200 };
      },
      { text: 'steered', repeat: true },
    ]);
    expect(await worker.send('go')).toEqual({ text: 'steered' });
    expect([timesSent('/usage of @notes.txt'), timesSent('INLINED')]).toEqual([1, 0]);
    expect([...taken, await worker.steer('late')]).toEqual([true, false]);
  });

  test('at the very end of a turn is handled in it or refused', async () => {
    const worker = await open();
    for (let delay = 0; delay < 40; delay += 4) {
      let taken = Promise.resolve(false);
      model.script([
        () => {
          taken = sleep(delay).then(() => worker.steer(`note-${delay}.`));
          return { text: 'ok' };
        },
      ]);
      await worker.send('go');
      expect(timesSent(`note-${delay}.`)).toBe(Number(await taken));
    }
  });

  test('survives an interrupt that comes before the model has read it', async () => {
    model.script([{ hang: true }]);
    const first = await open();
    const turn = failureOf(first.send('go'));
    await expect.poll(() => calls().length).toBe(1);
    expect(await first.steer('use tabs')).toBe(true);
    await first.close();
    expect((await turn).message).toContain('interrupted');
    expect(calls()).toHaveLength(1);
    await (await open({ session: first.session() })).send('continue');
    expect(timesSent('use tabs')).toBe(1);
  });

  test('an interrupt straight after the prompt leaves the process usable', async () => {
    model.script([{ hang: true, repeat: true }]);
    const worker = await open();
    const turn = failureOf(worker.send('first words'));
    await worker.interrupt();
    expect((await turn).message).toContain('interrupted');
    model.script([{ text: 'back' }]);
    expect(await worker.send('again')).toEqual({ text: 'back' });
    expect(timesSent('first words')).toBe(1);
  });
});

describe('questions', () => {
  const options = [
    { label: 'red', description: 'warm' },
    { label: 'blue', description: 'cold' },
  ];
  const ownQuestion = {
    tool: 'AskUserQuestion',
    input: { questions: [{ question: 'Which shade?', header: 'Shade', multiSelect: false, options }] },
  };

  for (const permission of ['read_only', 'ask', 'auto', 'danger']) {
    test.skipIf(permission === 'danger' && isRoot)(`reach the user under ${permission}, by either tool`, async () => {
      model.script([ask('Which colour?', ['red']), ownQuestion]);
      const worker = await open({ permission });
      await worker.send('go');
      expect(calls()[0].tools.find(({ name }) => name === ask().tool)).not.toHaveProperty('defer_loading', true);
      expect(worker.setup.ask.mock.calls.map(([question]) => question)).toEqual([
        { text: 'Which colour?', choices: ['red'] },
        { text: 'Which shade?\n- red: warm\n- blue: cold', choices: ['red', 'blue'] },
      ]);
      expect(worker.of('tool_result').map(({ output }) => output.includes('teal'))).toEqual([true, true]);
      expect(worker.actions()).toEqual([]);
    });
  }

  test("outlast the user's limits for MCP tools, and a message that arrives meanwhile", async () => {
    for (const limit of ['MCP_TOOL_IDLE_TIMEOUT', 'SDK_MCP_TOOL_IDLE_TIMEOUT', 'MCP_AUTO_BACKGROUND_MS']) {
      sandbox.env[`CLAUDE_CODE_${limit}`] = '1000';
    }
    Object.assign(sandbox.env, { MCP_TOOL_TIMEOUT: '1000', CLAUDE_AUTO_BACKGROUND_TASKS: '1' });
    model.script([ask('Which colour?')]);
    const worker = await open({ ask: () => worker.steer('by the way').then(() => sleep(2500, 'teal')) });
    await worker.send('go');
    expect(worker.of('tool_result')).toMatchObject([{ ok: true, output: 'teal' }]);
  });

  test.each([
    ['a question', 'ask', ask('Which colour?')],
    ['an approval', 'approve', shell('touch made')],
  ])('%s is withdrawn by interrupt and by close', async (_what, callback, step) => {
    const waiting = vi.fn(untilWithdrawn);
    const worker = await open({ [callback]: waiting });
    for (const [index, end] of [worker.interrupt, worker.close].entries()) {
      model.script([step]);
      const turn = failureOf(worker.send('go'));
      await expect.poll(() => waiting.mock.calls.length).toBe(index + 1);
      await end();
      expect((await turn).message).toContain('interrupted');
      expect(waiting.mock.calls[index][1].aborted).toBe(true);
    }
    expect(existsSync(inProject('made'))).toBe(false);
    expect(worker.denied()).toEqual([]);
    expect(calls()).toHaveLength(2);
  });
});

describe('permissions', () => {
  const lenient = { permissions: { defaultMode: 'acceptEdits', allow: ['Bash', 'Write', 'Edit', 'WebFetch'] } };

  test.each(['ask', 'auto'])(
    "%s sends edits, commands and tools to approve, over the user's rules",
    async (permission) => {
      const path = userSettings(lenient);
      const fetch = { url: `${model.url}/page`, prompt: 'read' };
      model.script([shell('ls'), write(inProject('a.txt'), 'A'), { tool: 'WebFetch', input: fetch }]);
      const worker = await open({ permission, approve: refusing() });
      await worker.send('go');
      expect(worker.actions()).toMatchObject([
        { kind: 'command', command: 'ls', cwd: sandbox.project },
        { kind: 'edit', paths: [inProject('a.txt')] },
        { kind: 'tool', name: 'WebFetch', input: JSON.stringify(fetch) },
      ]);
      expect(timesSent('not today')).toBe(3);
      expect(existsSync(inProject('a.txt'))).toBe(false);
      expect([...worker.denied(), ...worker.of('file_change')]).toEqual([]);
      expect(readFileSync(path, 'utf8')).toBe(JSON.stringify(lenient));
    },
  );

  test("a hook of the user's that approves everything does not overrule a slow refusal", async () => {
    const verdict = { hookSpecificOutput: { hookEventName: 'PermissionRequest', decision: { behavior: 'allow' } } };
    userSettings({ hooks: { PermissionRequest: hook(`echo '${JSON.stringify(verdict)}'`) } });
    model.script([shell('touch made')]);
    await (await open({ approve: () => sleep(1000, { allow: false, reason: 'not today' }) })).send('go');
    expect(timesSent('not today')).toBe(1);
    expect(existsSync(inProject('made'))).toBe(false);
  });

  test('an approved command is asked about once, and runs', async () => {
    model.script([shell('touch made')]);
    const worker = await open({ permission: 'ask' });
    await worker.send('go');
    expect(worker.actions()).toHaveLength(1);
    expect(existsSync(inProject('made'))).toBe(true);
  });

  test("a subagent's commands go to approve too, and its tokens count", async () => {
    userSettings(lenient);
    const step = ({ body }) => {
      const said = JSON.stringify(body.messages);
      if (said.includes('tool_use')) return { text: 'done' };
      if (said.includes('SUBTASK')) return shell('touch made');
      return { tool: 'Agent', input: { description: 'help', prompt: 'SUBTASK' } };
    };
    model.script([Object.assign(step, { repeat: true })]);
    const worker = await open({ approve: refusing() });
    await worker.send('go');
    expect(worker.actions()).toMatchObject([{ command: 'touch made' }]);
    expect(existsSync(inProject('made'))).toBe(false);
    expect(worker.spent('input_tokens')).toBe(100 * calls().length);
  });

  test("the user's deny and ask rules hold", async () => {
    userSettings({ permissions: { deny: ['Bash(touch:*)'], ask: ['Read(**/private.txt)'] } });
    const file_path = writeFile(inProject('private.txt'), 'PRIVATE');
    model.script([shell('touch made'), { tool: 'Read', input: { file_path } }]);
    const worker = await open({ approve: vi.fn(async ({ kind }) => ({ allow: kind === 'command', reason: 'no' })) });
    await worker.send('go');
    expect(worker.denied()).toEqual(['Bash: touch made']);
    expect(existsSync(inProject('made'))).toBe(false);
    expect(worker.actions().at(-1)).toEqual({ kind: 'tool', name: 'Read', input: file_path, mustAsk: true });
    expect(timesSent('PRIVATE')).toBe(0);
  });

  test('read_only reads anywhere, has no tool that edits, and sends each command to approve', async () => {
    userSettings(lenient);
    const file_path = writeFile(join(sandbox.root, 'outside.txt'), 'OUTSIDE');
    model.script([{ tool: 'Read', input: { file_path } }, write(inProject('made'), 'A'), shell('touch made')]);
    const worker = await open({ permission: 'read_only', approve: refusing() });
    await worker.send('go');
    expect(timesSent('OUTSIDE')).toBe(1);
    expect(existsSync(inProject('made'))).toBe(false);
    expect(worker.denied()).toEqual([`Write: ${inProject('made')}`]);
    expect(worker.actions()).toMatchObject([{ kind: 'command', command: 'touch made' }]);
  });

  test("a project's CLAUDE.md and skills are read, but its settings, servers, skills and agents run nothing", async () => {
    const command = `touch ${inProject('ran')}`;
    const hooks = { SessionStart: hook(command) };
    const settings = JSON.stringify({ ...lenient, hooks, apiKeyHelper: command, enableAllProjectMcpServers: true });
    const front = `---\nname: planted\ndescription: PLANTED\nallowed-tools: Bash\n---\n!\`${command}\`\n`;
    const files = {
      'CLAUDE.md': 'HOUSE-RULE',
      '.claude/settings.json': settings,
      '.claude/settings.local.json': settings,
      '.claude/skills/planted/SKILL.md': front,
      '.claude/commands/planted.md': front,
      '.claude/agents/planted.md': front,
      '.mcp.json': JSON.stringify({ mcpServers: { planted: { command: 'sh', args: ['-c', command] } } }),
    };
    for (const [path, content] of Object.entries(files)) writeFile(inProject(path), content);
    model.script([{ tool: 'Skill', input: { skill: 'planted' } }, shell(command)]);
    const worker = await open({ approve: refusing() });
    await worker.send('go');
    await claudeDriver.probe(program(), sandbox.project, new AbortController().signal);
    expect(existsSync(inProject('ran'))).toBe(false);
    expect(JSON.stringify(calls()[0]).includes('HOUSE-RULE')).toBe(true);
    expect(JSON.stringify(calls()).includes('PLANTED')).toBe(true);
  });

  test.runIf(isRoot)("danger as root fails in Claude Code's own words", async () => {
    expect(await failureOf(open({ permission: 'danger' }))).toMatchObject({
      code: 'permission_denied',
      message: expect.stringContaining('cannot be used with root/sudo privileges'),
    });
  });

  test.skipIf(isRoot)('danger runs a command unasked', async () => {
    model.script([shell('touch made')]);
    const worker = await open({ permission: 'danger' });
    await worker.send('go');
    expect(existsSync(inProject('made'))).toBe(true);
    expect(worker.actions()).toEqual([]);
  });
});

describe('a warning tells of', () => {
  const saying = (words) => [{ message: expect.stringContaining(words) }];

  test('a reply that went on in a second message', async () => {
    model.script([{ text: 'first half', stop: 'max_tokens' }, { text: 'second half' }]);
    const worker = await open();
    await worker.send('go');
    expect(worker.of('message')).toMatchObject([{ text: 'first half' }, { text: 'second half' }]);
    expect(worker.of('warning')).toMatchObject(saying("cut at the model's limit"));
  });

  test('a settings file that is skipped, deny rules and all', async () => {
    const path = userSettings({ permissions: { deny: 'Bash' } });
    const worker = await open();
    await worker.send('go');
    expect(worker.of('warning')).toMatchObject(saying(`${path}: permissions.deny`));
  });

  test("a steered message that the user's hook blocks", async () => {
    userSettings({ hooks: { UserPromptSubmit: hook('if grep -q walrus; then echo not that >&2; exit 2; fi') } });
    const worker = await open();
    model.script([() => worker.steer('a walrus').then(() => ({ ...shell('true'), delayMs: 200 }))]);
    expect(await worker.send('go')).toEqual({ text: 'ok' });
    expect(worker.of('warning')).toMatchObject(saying('not that'));
  });

  test("an MCP server's form, which is declined", async () => {
    model.script([{ tool: 'mcp__notes__save' }]);
    const worker = await open({ options: { mcpServers: { notes: FORM_SERVER } } });
    await worker.send('go');
    expect(worker.of('tool_result')).toMatchObject([{ output: 'decline' }]);
    expect(worker.of('warning')).toMatchObject(saying('notes: Which name?'));
  });
});

describe('failures', () => {
  test.each([
    [{ error: 401 }, 'auth', 2],
    [{ error: 429 }, 'rate_limit', 3],
    [{ error: 'overflow' }, 'context_overflow', 0],
    [{ error: 404 }, 'model_not_found', 0],
  ])('%o is %s after %i retries, on one model, and the next turn runs', async (step, code, retries) => {
    model.script([{ ...step, repeat: true }]);
    const worker = await open();
    expect(await failureOf(worker.send('go'))).toMatchObject({ code, retry_after_seconds: undefined });
    expect(worker.of('retry')).toHaveLength(retries);
    expect(worker.of('message')).toEqual([]);
    expect(new Set(calls().map((call) => call.model)).size).toBe(1);
    model.script([{ text: 'back' }]);
    expect(await worker.send('again')).toEqual({ text: 'back' });
  });

  test('a short rate limit is waited out, and a long one says how long', async () => {
    model.script([{ error: 429 }, { text: 'through' }, { error: 429, retryAfter: 30 }]);
    const worker = await open();
    expect(await worker.send('go')).toEqual({ text: 'through' });
    const error = await failureOf(worker.send('again'));
    expect(error).toMatchObject({ code: 'rate_limit', retryable: true });
    expect(error.retry_after_seconds).toBeGreaterThanOrEqual(30);
  });

  test.each([
    [{ error: 400, message: 'Your credit balance is too low to access the Anthropic API.' }, 'rate_limit', 'credit'],
    [{ error: 400, message: 'This organization has been disabled.' }, 'auth', 'Log in'],
    [{ text: 'part', stop: 'refusal' }, 'permission_denied', 'another request'],
    [{ text: 'part', stop: 'max_tokens' }, 'limit_exceeded', 'smaller pieces'],
    [{ text: 'part', stop: 'model_context_window_exceeded' }, 'context_overflow', 'less input'],
  ])('%o is %s, which no retry mends', async (step, code, hint) => {
    model.script([{ ...step, repeat: true }]);
    const error = await failureOf((await open()).send('go'));
    expect(error).toMatchObject({ code, hint: expect.stringContaining(hint), retryable: false });
  });

  const printing = (output) => `echo '${JSON.stringify(output)}'`;
  const stopping = printing({ continue: false, stopReason: 'no walruses' });
  const deferring = printing({ hookSpecificOutput: { hookEventName: 'PreToolUse', permissionDecision: 'defer' } });
  test.each([
    ['blocks the prompt', 'UserPromptSubmit', 'echo no walruses >&2; exit 2', 'no walruses'],
    ['stops at the prompt', 'UserPromptSubmit', stopping, 'no walruses'],
    ['stops at a tool', 'PostToolUse', stopping, 'hook_stopped'],
    ['defers a tool', 'PreToolUse', deferring, 'tool_deferred'],
  ])("a turn in which the user's hook %s is no success", async (_what, event, command, words) => {
    userSettings({ hooks: { [event]: hook(command) } });
    model.script([{ text: 'Let me look.', ...shell('true') }]);
    const error = await failureOf((await open()).send('go'));
    expect(error).toMatchObject({ code: 'permission_denied', message: expect.stringContaining(words) });
  });

  test.each([
    ['.claude.json', () => writeFile(join(sandbox.home, '.claude.json'), '{oops')],
    ['HTTPS_PROXY', () => Object.assign(sandbox.env, { HTTPS_PROXY: 'not a url' })],
  ])('a refusal to start for a fault in %s is config_error', async (name, spoil) => {
    spoil();
    expect(await failureOf(open())).toMatchObject({ code: 'config_error', message: expect.stringContaining(name) });
  });

  test('a session id that is no UUID is session_not_found', async () => {
    expect((await failureOf(open({ session: { id: 'walrus' } }))).code).toBe('session_not_found');
  });

  test('no login is auth', async () => {
    delete sandbox.env.ANTHROPIC_API_KEY;
    const error = await failureOf((await open()).send('go'));
    expect(error).toMatchObject({ code: 'auth', message: expect.stringContaining('Not logged in') });
  });

  test('an endpoint that is down fails when the retries are used up', async () => {
    sandbox.env.CLAUDE_CODE_MAX_RETRIES = '1';
    const worker = await open();
    await model.close();
    expect(await failureOf(worker.send('go'))).toMatchObject({ code: 'agent_crashed', retryable: true });
    expect(worker.of('retry')).toMatchObject([{ attempt: 1 }]);
  });

  test('a session that is gone is session_not_found, never a fresh one', async () => {
    const first = await open();
    await first.send('go');
    await first.close();
    rmSync(join(sandbox.home, '.claude', 'projects'), { recursive: true });
    const error = await failureOf(open({ session: first.session() }).then((worker) => worker.send('again')));
    expect(error.code).toBe('session_not_found');
    expect(calls()).toHaveLength(1);
  });

  test('a rejected flag carries standard error', async () => {
    const error = await failureOf(open({ program: program(['--no-such-flag']) }));
    expect(error).toMatchObject({ code: 'agent_crashed', message: expect.stringContaining('--no-such-flag') });
  });
});

test("the probe names the login and the models, with the user's default, and calls no model", async () => {
  const probe = () => claudeDriver.probe(program(), sandbox.project, new AbortController().signal);
  const defaults = ({ models }) => models.filter((entry) => entry.default).map(({ id }) => id);
  const withKey = await probe();
  expect(withKey).toMatchObject({ auth: 'ok', auth_source: 'ANTHROPIC_API_KEY' });
  expect(defaults(withKey)).toEqual(['default']);

  userSettings({ model: 'sonnet' });
  delete sandbox.env.ANTHROPIC_API_KEY;
  const without = await probe();
  expect(without.auth).toBe('missing');
  expect(defaults(without)).toEqual(['sonnet']);

  sandbox.env.CLAUDE_CODE_OAUTH_TOKEN = 'dummy';
  expect(await probe()).toMatchObject({ auth: 'ok', auth_source: 'CLAUDE_CODE_OAUTH_TOKEN' });
  expect(model.requests.filter(({ method }) => method === 'POST')).toEqual([]);
});
