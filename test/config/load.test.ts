import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load.ts';
import { projectPaths } from '../../src/system/project-paths.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

const projectConfig = (machine, value) =>
  writeFile(join(machine.project, '.dispatch', 'config.json'), JSON.stringify(value));
const load = (machine, env = {}) => loadConfig(projectPaths(machine.project, machine.env), { ...machine.env, ...env });

test('the environment beats the project, which beats the user, who beats the defaults', () => {
  const machine = useMachine({ default: 'pi', idle_timeout_seconds: 100, question_timeout_seconds: 50 });
  projectConfig(machine, { default: 'codex', idle_timeout_seconds: 10 });
  expect(load(machine, { DISPATCH_DEFAULT: 'claude' })).toMatchObject({
    default: 'claude',
    idle_timeout_seconds: 10,
    question_timeout_seconds: 50,
    max_permission: 'auto',
    warnings: [],
  });
});

test.each([
  ['max_permission', 'danger'],
  ['idle_timeout_seconds', 0],
  ['question_timeout_seconds', 9999],
  ['allow', ['rm']],
  ['agent_paths', ['./bin']],
  ['agents', { claude: { env: { NODE_OPTIONS: '-r ./x.js' } } }],
])('a project that is not trusted cannot set %s', (key, value) => {
  const machine = useMachine();
  const before = load(machine)[key];
  projectConfig(machine, { [key]: value });
  const after = load(machine);
  expect(after[key]).toEqual(before);
  expect(after.warnings).toEqual([expect.stringMatching(new RegExp(`${key}.*dispatch trust`))]);
});

test("trust accepts a project's config as it stands, and a change withdraws it", async () => {
  const machine = useMachine();
  writeFile(join(machine.project, 'agent.sh'), '#!/bin/sh\necho ran\n', 0o755);
  const agents = { mine: { kind: 'command', command: './agent.sh' } };
  projectConfig(machine, { agents });
  const host = await machine.connect();
  const refusal = { code: 'config_error', hint: expect.stringContaining('dispatch trust') };
  expect(await host.fail('dispatch_run', { prompt: 'go', agent: 'mine' })).toMatchObject(refusal);
  expect((await machine.cli(['trust'])).code).toBe(0);
  expect((await host.run({ prompt: 'go', agent: 'mine' })).result).toBe('ran\n');
  projectConfig(machine, { agents, allow: ['rm'] });
  expect(await host.fail('dispatch_run', { prompt: 'go', agent: 'mine' })).toMatchObject(refusal);
});

test('a mistyped setting is named, with the near one', () => {
  expect(load(useMachine({ defualt: 'pi' })).warnings).toEqual([
    expect.stringMatching(/"defualt".*Did you mean default/),
  ]);
});

test('a wrong value names its file or variable', () => {
  expect(() => load(useMachine({ allow: 'npm test' }))).toThrow(/config.json: allow/);
  expect(() => load(useMachine(), { DISPATCH_MAX_PERMISSION: 'all' })).toThrow(/DISPATCH_MAX_PERMISSION/);
});

test('a key that stands twice is named with its line, and one that two objects share is not', () => {
  const machine = useMachine();
  const text = `{
    "agents": { "pi": { "args": [] }, "codex": { "args": ["a"], "args": ["b"], }, }, // first
    "agents": { "claude": { "args": [] } },
  }`;
  writeFile(join(machine.home, '.dispatch', 'config.json'), text);
  expect(load(machine).warnings).toEqual([
    expect.stringContaining('"agents.codex.args" again at line 2'),
    expect.stringContaining('"agents" again at line 3'),
  ]);
});

test("validate names an alias's fallback that is no agent, which would fail each of its runs", async () => {
  const machine = useMachine({ aliases: { quick: {}, safe: { fallback: ['quick', 'cluade'] } } });
  const { code, stderr } = await machine.cli(['config', 'validate']);
  expect([code, stderr.match(/aliases.*/g)]).toEqual([7, [expect.stringMatching(/safe.fallback.*"cluade".*claude/)]]);
});
