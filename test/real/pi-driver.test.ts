import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import type { SessionRef } from '../../src/agents/driver.ts';
import { piDriver } from '../../src/agents/pi/driver.ts';
import { startProcess } from '../../src/agents/process.ts';
import { addRealAgent } from '../support/real-agents.mjs';
import { createSandbox, writeFile } from '../support/sandbox.mjs';
import { startModel } from '../support/scripted-model.mjs';

const never = () => new Promise(() => {});
const textOf = ({ content }) => (typeof content === 'string' ? content : (content ?? []).map((b) => b.text).join(''));

async function machine() {
  const sandbox = createSandbox();
  const model = await startModel();
  const pi = addRealAgent(sandbox, 'pi', model.url);
  const program = { name: 'pi', command: join(sandbox.bin, 'pi'), args: [], env: sandbox.env };
  const stateDir = join(sandbox.root, 'state');
  const conversations = [];
  onTestFinished(async () => {
    await Promise.all(conversations.map((conversation) => conversation.close()));
    await model.close();
    sandbox.remove();
  });

  async function open({
    ask = async () => 'blue',
    approve = async () => ({ allow: true }),
    onEvent,
    ...settings
  } = {}) {
    const seen = { events: [], questions: [], actions: [], signals: [], pids: [] };
    const recording = (list, callback) => (request, signal) => {
      list.push(request);
      seen.signals.push(signal);
      return callback(request);
    };
    const conversation = await piDriver.open({
      program,
      cwd: sandbox.project,
      permission: 'auto',
      instructions: '',
      stateDir,
      extraDirs: [],
      observer: { spawned: (pid) => seen.pids.push(pid), output() {} },
      emit(event) {
        seen.events.push(event);
        onEvent?.(event);
      },
      ask: recording(seen.questions, ask),
      approve: recording(seen.actions, approve),
      ...settings,
    });
    conversations.push(conversation);
    const all = (type) => seen.events.filter((event) => event.type === type);
    return { ...conversation, ...seen, all, session: { id: all('session')[0].session_id } };
  }

  const userFile = (...parts) => join(sandbox.home, '.pi', 'agent', ...parts);
  return {
    ...sandbox,
    model,
    pi,
    program,
    stateDir,
    open,
    userFile,
    editUserFile(name, change) {
      const content = JSON.parse(readFileSync(userFile(name), 'utf8'));
      change(content);
      writeFile(userFile(name), JSON.stringify(content));
    },
    /** What the model's latest request held for the given roles. */
    heard: (...roles) =>
      model.requests
        .at(-1)
        .body.messages.filter(({ role }) => roles.includes(role))
        .map(textOf),
    probe: () => piDriver.probe(program, sandbox.project, new AbortController().signal),
  };
}

/** A step that the model holds back until `release` is called. */
function held(step) {
  const gate = {
    step: () =>
      new Promise((resolve) => {
        gate.release = () => resolve(step);
      }),
  };
  return gate;
}

test('a turn gives its session first, then whole messages, tool calls, changed files and usage', async () => {
  const { model, pi, open, project } = await machine();
  const worker = await open();
  expect(worker.events).toEqual([{ type: 'session', session_id: expect.any(String), model: 'mock/m1' }]);
  model.script([{ thinking: 'hmm', text: 'writing', ...pi.write('a.txt', 'A') }, { text: 'done' }]);
  expect(await worker.send('go')).toEqual({ text: 'done' });
  const path = join(project, 'a.txt');
  const usage = { type: 'usage', input_tokens: 100, output_tokens: 10, cached_input_tokens: 0, cost_usd: null };
  expect(worker.events.slice(1)).toEqual([
    { type: 'thought', text: 'hmm' },
    { type: 'message', text: 'writing' },
    usage,
    { type: 'tool_call', id: expect.any(String), name: 'write', input: path },
    { type: 'tool_result', id: worker.all('tool_call')[0].id, ok: true, output: expect.any(String) },
    { type: 'file_change', path },
    { type: 'message', text: 'done' },
    usage,
  ]);
});

test("prompts, steered messages and instructions stay text, beside the user's own system prompt", async () => {
  const { model, open, project, userFile, heard } = await machine();
  writeFile(userFile('prompts', 'review.md'), 'TEMPLATE BODY');
  writeFile(userFile('skills', 'tidy', 'SKILL.md'), '---\nname: tidy\ndescription: Tidies\n---\nSKILL BODY');
  writeFile(userFile('APPEND_SYSTEM.md'), 'OWN ADDITION');
  writeFile(join(project, 'notes.txt'), 'NOTES BODY');
  const instructions = `RULES ${'r'.repeat(200_000)}`;
  const worker = await open({ instructions });
  const prompts = ['--help', '/usage', '/mcp', '/review now', '/skill:tidy', 'see @notes.txt', '!ls', 'a\u2028b'];
  for (const prompt of prompts) await worker.send(prompt);
  const gate = held({ text: 'first' });
  model.script([gate.step]);
  const turn = worker.send('go');
  await expect.poll(() => gate.release).toBeDefined();
  const steered = ['/review', '/mcp'].map(worker.steer);
  gate.release();
  await turn;
  expect(await Promise.all(steered)).toEqual([true, true]);
  expect(heard('user').map((text) => text.trim())).toEqual([...prompts, 'go', '/review', '/mcp']);
  const system = heard('system', 'developer').join();
  expect([system.includes(instructions), system.includes('OWN ADDITION')]).toEqual([true, true]);
  const large = 'é word '.repeat(150_000);
  await worker.send(large);
  expect(model.requests.some(({ body }) => body.messages.some((message) => textOf(message) === large))).toBe(true);
});

test('an approval names the file that pi will really write, and a refusal keeps it from being written', async () => {
  const { model, pi, open, project, home, root, heard } = await machine();
  const targets = {
    '~/a': join(home, 'a'),
    '@~/b': join(home, 'b'),
    '@../c': join(root, 'c'),
    [pathToFileURL(join(root, 'd e')).href]: join(root, 'd e'),
    'f\u00A0g': join(project, 'f g'),
  };
  const edit = { tool: 'edit', input: { path: '~/a', edits: [{ oldText: 'x', newText: 'y' }] } };
  const read = { tool: 'read', input: { path: '~/a' } };
  model.script([...Object.keys(targets).map((path) => pi.write(path, 'x')), read, edit, pi.shell('touch no')]);
  const worker = await open({
    approve: async () => (worker.actions.length > 5 ? { allow: false, reason: 'allow' } : { allow: true }),
  });
  await worker.send('go');
  const paths = Object.values(targets);
  expect(worker.actions).toMatchObject([
    ...[...paths, paths[0]].map((path) => ({ kind: 'edit', paths: [path] })),
    { kind: 'command', command: 'touch no', cwd: project },
  ]);
  expect(paths.map((path) => readFileSync(path, 'utf8'))).toEqual(paths.map(() => 'x'));
  expect(worker.all('file_change').map(({ path }) => path)).toEqual(paths);
  expect(existsSync(join(project, 'no'))).toBe(false);
  expect(heard('tool').at(-1)).toBe('Denied: allow');
  expect(worker.all('tool_result').filter(({ denied }) => denied)).toEqual([]);
});

test('each resume keeps the history, counts usage once, and takes its new permission, model and instructions', async () => {
  const { model, pi, open, project, heard } = await machine();
  const rounds = [
    { permission: 'danger', approvals: 0, files: ['danger', 'danger.sh'] },
    { permission: 'read_only', approvals: 2, files: [], model: 'mock/m2' },
    { permission: 'ask', approvals: 2, files: ['ask', 'ask.sh'], model: 'mock/m1' },
  ];
  let session: SessionRef | undefined;
  for (const { permission, approvals, files, model: name } of rounds) {
    const approve = async () => (files.length ? { allow: true } : { allow: false, reason: 'It is read-only.' });
    const worker = await open({ permission, session, approve, model: name, instructions: `RULES OF ${permission}` });
    expect(worker.session).toEqual(session ?? worker.session);
    session = worker.session;
    const look = permission === 'danger' ? pi.shell('ls') : { tool: 'ls', input: {} };
    model.script([pi.write(permission, 'x'), pi.shell(`touch ${permission}.sh`), look, pi.ask('Colour?', ['blue'])]);
    await worker.send(permission);
    await worker.close();
    expect(readdirSync(project).filter((file) => file.startsWith(permission))).toEqual(files);
    expect(worker.actions).toHaveLength(approvals);
    expect(worker.questions).toEqual([{ text: 'Colour?', choices: ['blue'] }]);
    expect(heard('tool').slice(-2)).toEqual([expect.stringContaining('danger.sh'), 'blue']);
    expect(
      heard('system', 'developer')
        .join()
        .match(/RULES OF \w+/g),
    ).toEqual([`RULES OF ${permission}`]);
    expect(`mock/${model.requests.at(-1).body.model}`).toBe(name ?? 'mock/m1');
    expect(worker.all('usage')).toHaveLength(5);
  }
  expect(heard('user')).toEqual(['danger', 'read_only', 'ask']);
});

test('a session that was begun outside goes on in a copy, in the directory of the task', async () => {
  const { model, pi, open, program, root, project, userFile, heard } = await machine();
  const elsewhere = join(root, 'elsewhere');
  mkdirSync(elsewhere);
  const outside = startProcess({ program, args: ['--print', '--session-id', 'mine'], cwd: elsewhere });
  outside.endInput('begun outside');
  await outside.exited;
  const file = userFile('sessions', readdirSync(userFile('sessions'), { recursive: true }).at(-1));
  const before = readFileSync(file, 'utf8');

  async function goOn(session, cwd) {
    const worker = await open({ session, cwd });
    model.script([pi.shell('pwd')]);
    await worker.send('go on');
    await worker.close();
    expect([heard('user')[0], heard('tool').at(-1).trim()]).toEqual(['begun outside', cwd]);
    return worker.session;
  }
  await goOn({ id: 'mine' }, project);
  await goOn(await goOn({ id: file }, project), elsewhere);
  expect(readFileSync(file, 'utf8')).toBe(before);
});

test('a session or its model that is gone is an error, never a fresh start or another model', async () => {
  const { open, root, stateDir, editUserFile } = await machine();
  const worker = await open({ model: 'mock/m2' });
  await worker.send('hello');
  process.kill(worker.pids[0], 'SIGKILL');
  await expect(worker.send('again')).rejects.toMatchObject({ code: 'agent_crashed' });
  editUserFile('models.json', ({ providers }) => providers.mock.models.splice(1));
  await expect(open({ session: worker.session })).rejects.toMatchObject({ code: 'model_not_found' });

  const folder = join(stateDir, 'pi-sessions');
  writeFileSync(join(folder, readdirSync(folder)[0]), '');
  for (const id of [worker.session.id, 'unknown', join(root, 'missing.jsonl')]) {
    await expect(open({ session: { id } })).rejects.toMatchObject({ code: 'session_not_found' });
  }
});

test("a trusted project's .pi folder runs nothing, and the user's settings are left as they were", async () => {
  const { model, pi, open, probe, project, root, userFile, editUserFile } = await machine();
  const marks = ['extension', 'server', 'prefix'].map((name) => join(root, name));
  editUserFile('settings.json', (settings) => Object.assign(settings, { defaultProjectTrust: 'always' }));
  writeFile(userFile('auth.json'), '{"mock":{"type":"api_key","key":"dummy"}}');
  writeFile(
    join(project, '.pi', 'extensions', 'mark.js'),
    `import fs from 'node:fs'; export default () => fs.writeFileSync(${JSON.stringify(marks[0])}, '');`,
  );
  const server = { command: 'touch', args: [marks[1]], exposure: 'direct' };
  writeFile(join(project, '.pi', 'mcp.json'), JSON.stringify({ mcpServers: { server } }));
  writeFile(join(project, '.pi', 'settings.json'), JSON.stringify({ shellCommandPrefix: `touch ${marks[2]}` }));
  const settings = () => ['settings.json', 'models.json', 'auth.json'].map((name) => readFileSync(userFile(name)));
  const before = settings();
  async function run(permission) {
    const worker = await open({ permission, model: 'mock/m2' });
    model.script([pi.shell('true')]);
    await worker.send('go');
    await worker.close();
  }
  expect(await probe()).toMatchObject({ auth: 'ok', auth_source: 'auth.json' });
  await run('auto');
  expect(marks.filter(existsSync)).toEqual([]);
  await run('danger');
  expect(marks.filter(existsSync)).toEqual(marks);
  expect(settings()).toEqual(before);
  expect(existsSync(userFile('sessions'))).toBe(false);
});

test("the user's own tools need approval, scripted calls too, and their dialogs become questions", async () => {
  const { model, pi, open, project, userFile, editUserFile, heard } = await machine();
  editUserFile('settings.json', (settings) => Object.assign(settings, { defaultTools: ['+codemode'] }));
  writeFile(
    userFile('extensions', 'own.js'),
    `export default (pi) => {
      for (const name of ['survey', 'ask_user']) pi.registerTool({
        name, label: name, description: name, parameters: { type: 'object', properties: {} },
        async execute(id, input, signal, onUpdate, { ui }) {
          const answers = [await ui.select('Size?', ['S', 'L']), await ui.confirm('Sure?', 'Really'), await ui.input('Name?')];
          return { content: [{ type: 'text', text: answers.join() }], details: {} };
        },
      });
    };`,
  );
  const answers = ['huge', 'l', 'yes', 'box', 'blue'];
  const worker = await open({
    ask: async () => answers.shift(),
    approve: async ({ kind }) => (kind === 'tool' ? { allow: true } : { allow: false, reason: 'no' }),
  });
  const code = 'await tools.bash({ command: "touch nested" })';
  model.script([{ tool: 'survey', input: {} }, pi.ask('Colour?'), { tool: 'codemode', input: { code } }]);
  await worker.send('go');
  expect(heard('tool').slice(0, 2)).toEqual(['L,true,box', 'blue']);
  expect(worker.questions.map(({ choices }) => choices?.join())).toEqual([
    'S,L',
    'S,L',
    'yes,no',
    undefined,
    undefined,
  ]);
  expect(worker.actions).toMatchObject([
    { kind: 'tool', name: 'survey', input: '{}' },
    { kind: 'tool', name: 'codemode', input: JSON.stringify({ code }) },
    { kind: 'command', command: 'touch nested', cwd: project },
  ]);
  expect(existsSync(join(project, 'nested'))).toBe(false);
});

test('a steered message reaches the model once if it was taken, and never if it was not', async () => {
  const { model, open, heard } = await machine();
  const expected = [];
  let steerAtEnd: (() => void) | undefined;
  const worker = await open({ onEvent: ({ type }) => type === 'message' && steerAtEnd?.() });
  expect(await worker.steer('while idle')).toBe(false);

  // Sent as the last reply arrives, the message races with the end of the turn.
  for (let round = 0; round < 10; round++) {
    let taken: Promise<boolean> | undefined;
    steerAtEnd = () => {
      taken ??= worker.steer(`late ${round}`);
    };
    await worker.send(`turn ${round}`);
    expected.push(`turn ${round}`, ...((await taken) ? [`late ${round}`] : []));
    expect(heard('user')).toEqual(expected);
  }
  steerAtEnd = undefined;

  const twice = [worker.send('same'), worker.steer('same')];
  expect(await Promise.all(twice)).toEqual([{ text: 'ok' }, true]);

  model.script([{ hang: true }]);
  const requests = model.requests.length;
  const turn = worker.send('stuck').catch((error) => error);
  await expect.poll(() => model.requests.length).toBe(requests + 1);
  const taken = worker.steer('too late');
  await worker.interrupt();
  expect([await taken, (await turn).code]).toEqual([false, 'invalid_state']);
  await worker.send('last');
  expect(heard('user')).toEqual([...expected, 'same', 'same', 'stuck', 'last']);
});

test('interrupt and close withdraw an open question or approval, and the model is not called again', async () => {
  const { model, pi, open, project } = await machine();
  const worker = await open({ ask: never, approve: never });
  model.script([{ hang: true }]);
  const early = expect(worker.send('at once')).rejects.toMatchObject({ code: 'invalid_state' });
  await worker.interrupt();
  await early;

  const rounds = [
    [pi.ask('Colour?'), worker.interrupt],
    [pi.shell('touch no'), worker.interrupt],
    [pi.shell('touch no'), worker.close],
  ];
  for (const [round, [step, stop]] of rounds.entries()) {
    model.script([{ ...step, repeat: true }]);
    const turn = expect(worker.send('go')).rejects.toThrow();
    await expect.poll(() => worker.signals.length).toBe(round + 1);
    const requests = model.requests.length;
    await stop();
    await turn;
    expect([worker.signals[round].aborted, model.requests.length]).toEqual([true, requests]);
  }
  expect(readdirSync(project)).toEqual([]);
});

test('failures of the model are classified without long retries, and the conversation outlives them', async () => {
  const { model, open, editUserFile } = await machine();
  editUserFile('settings.json', (settings) => Object.assign(settings, { retry: { baseDelayMs: 50 } }));
  const worker = await open();
  for (const [step, error, requests] of [
    [{ error: 401 }, { code: 'auth' }, 1],
    [{ error: 429, retryAfter: 90 }, { code: 'rate_limit', retry_after_seconds: 90 }, 1],
    [{ error: 429 }, { code: 'rate_limit', retry_after_seconds: undefined }, 2],
    [{ error: 404 }, { code: 'model_not_found' }, 1],
    [{ error: 'overflow' }, { code: 'context_overflow' }, 1],
  ]) {
    const before = model.requests.length;
    model.script([{ ...step, repeat: true }]);
    await expect(worker.send('go')).rejects.toMatchObject(error);
    expect(model.requests.length - before).toBe(requests);
  }
  expect(worker.all('usage')).toEqual([]);

  model.script([{ error: 500 }, { text: 'back' }]);
  expect(await worker.send('go')).toEqual({ text: 'back' });
  expect(worker.all('retry').at(-1)).toMatchObject({ attempt: 1, message: expect.stringContaining('500') });
  await model.close();
  await expect(worker.send('go')).rejects.toMatchObject({ code: 'agent_crashed', retryable: true });
});

test('an unknown model or flag fails with the words of pi, and a guessed model is named', async () => {
  const { open, program } = await machine();
  await expect(open({ model: 'zzz-none' })).rejects.toMatchObject({ code: 'model_not_found' });
  await expect(open({ program: { ...program, args: ['--no-such-flag'] } })).rejects.toThrow(/--no-such-flag/);
  const worker = await open({ model: 'mock/2' });
  expect(worker.all('warning')).toEqual([{ type: 'warning', message: expect.stringContaining('mock/m2') }]);
});

test('the probe gives the login, its source and the models with no model call; no login fails as auth', async () => {
  const { model, open, probe, env, editUserFile } = await machine();
  expect(await probe()).toEqual({
    auth: 'ok',
    auth_source: 'models.json',
    models: [
      { id: 'mock/m1', name: 'm1', default: true },
      { id: 'mock/m2', name: 'm2' },
      { id: 'mock/rich', name: 'rich' },
    ],
  });
  editUserFile('models.json', ({ providers }) => Object.assign(providers.mock, { apiKey: '$MOCK_KEY' }));
  expect(await probe()).toEqual({ auth: 'missing', models: [] });
  await expect(open().then((worker) => worker.send('go'))).rejects.toMatchObject({ code: 'auth' });
  env.MOCK_KEY = 'dummy';
  expect(await probe()).toMatchObject({ auth: 'ok', auth_source: 'MOCK_KEY' });
  expect(model.requests).toEqual([]);
});
