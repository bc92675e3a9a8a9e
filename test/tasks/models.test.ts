import { appendFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { BUILTINS } from '../../src/agents/builtin.ts';
import { isOlder } from '../../src/agents/detect.ts';
import { resolveModel } from '../../src/agents/models/model-names.ts';
import { jsonBytes } from '../../src/core/text.ts';
import { listModels } from '../../src/setup/models.ts';
import { usualFolders } from '../../src/system/locate.ts';
import { isAlive } from '../../src/system/processes.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';
import { processIn } from '../support/workers.ts';

/** What the real Codex cannot be made to show: an old version, and a list of any length. It logs each start. */
const oldCodex = (count) => `#!/usr/bin/env node
require('node:fs').appendFileSync(process.env.HOME + '/starts', 'x');
if (process.argv.includes('--version')) { console.log('codex-cli 0.9.0'); process.exit(); }
const data = Array.from({ length: ${count} }, (_, at) => ({ model: 'm-' + at, displayName: 'M' + at, isDefault: at === 9 }));
const replies = { 'config/read': { config: {} }, 'account/read': { requiresOpenaiAuth: true }, 'model/list': { data } };
require('node:readline').createInterface({ input: process.stdin }).on('line', (line) => {
  const { id, method } = JSON.parse(line);
  if (id) console.log(JSON.stringify({ id, result: replies[method] ?? {} }));
});`;

function useLister(settings) {
  const machine = useMachine(settings);
  const list = (input, env) => listModels({ cwd: machine.project, env: { ...machine.env, ...env } }, input);
  return { machine, list, codex: async (input, env) => (await list({ agent: 'codex', ...input }, env)).agents[0] };
}

async function allPages(list, input) {
  const pages = [await list(input)];
  while (pages.at(-1).next_offset) pages.push(await list({ ...input, offset: pages.at(-1).next_offset }));
  expect(pages.length).toBeGreaterThan(1);
  for (const page of pages) expect(jsonBytes(page)).toBeLessThanOrEqual(20_000);
  return pages;
}

test('an agent in agent_paths is found and started under a bare PATH, and an old version is pointed out', async () => {
  const { machine, codex } = useLister();
  const path = writeFile(join(machine.home, '.local/bin/codex'), oldCodex(1), 0o755);
  expect(await codex()).toMatchObject({ installed: false, hint: BUILTINS.codex.install });
  machine.configure({ agent_paths: ['~/.local/bin'] });
  const found = { path, version: '0.9.0', older_than_tested: BUILTINS.codex.tested, auth: 'missing' };
  expect(await codex({}, { PATH: '' })).toMatchObject({ ...found, hint: BUILTINS.codex.login });
  expect(usualFolders(machine.env)).toContain(join(machine.home, '.local/bin'));
});

test('an agent is asked again only when its program, its settings or its variables change, or on refresh', async () => {
  const { machine, codex } = useLister();
  const path = writeFile(join(machine.bin, 'codex'), oldCodex(1).replace('Auth: true', 'Auth: false'), 0o755);
  async function starts(input, env) {
    const log = writeFile(join(machine.home, 'starts'), '');
    await codex(input, env);
    return readFileSync(log, 'utf8') !== '';
  }
  expect([await starts(), await starts(), await starts({ refresh: true })]).toEqual([true, false, true]);
  appendFileSync(path, '\n');
  expect([await starts(), await starts()]).toEqual([true, false]);
  writeFile(join(machine.home, '.codex/config.toml'), '');
  expect([await starts(), await starts({}, { OPENAI_API_KEY: 'dummy' })]).toEqual([true, true]);
  rmSync(path);
  expect((await codex()).installed).toBe(false);
});

test('agents are asked side by side, and those that never answer are ended at the time limit', async () => {
  const { machine, list } = useLister();
  const limit = new AbortController();
  const timeout = vi.spyOn(AbortSignal, 'timeout').mockReturnValue(limit.signal);
  onTestFinished(() => {
    limit.abort();
    timeout.mockRestore();
  });
  const names = ['one', 'two'];
  for (const name of names) machine.script(name, `echo $$ > "$HOME/${name}"; exec sleep 600`, { kind: 'codex' });
  const listing = list();
  const processes = await Promise.all(names.map((name) => processIn(join(machine.home, name))));
  expect(timeout).toHaveBeenCalledWith(40_000);
  limit.abort();
  const silent = { installed: true, problem: 'It gave no answer in 40 seconds.' };
  expect((await listing).agents.slice(-2)).toMatchObject([silent, silent]);
  await expect.poll(() => processes.filter(isAlive)).toEqual([]);
});

test('the plain list is short, and pages give every model of a named agent', async () => {
  const { machine, list } = useLister();
  writeFile(join(machine.bin, 'codex'), oldCodex(1500), 0o755);
  const brief = await list();
  expect(jsonBytes(brief)).toBeLessThan(2500);
  const { models, cut } = brief.agents.find(({ name }) => name === 'codex');
  expect([models[0], cut]).toEqual([{ id: 'm-9', default: true }, expect.stringContaining('1494 more')]);
  const ids = (await allPages(list, { agent: 'codex' })).flatMap(({ agents }) => agents[0].models.map(({ id }) => id));
  expect([ids.length, new Set(ids).size]).toEqual([1500, 1500]);
});

test('pages give every alias, and only agents that were never run are unverified', async () => {
  const names = Array.from({ length: 60 }, (_, at) => `a${at}`);
  const aliases = Object.fromEntries(names.map((name) => [name, { description: '"'.repeat(3000) }]));
  const pages = await allPages(useLister({ aliases }).list, {});
  expect(pages.flatMap((page) => page.aliases.map(({ name }) => name))).toEqual(names);
  expect(pages[0].agents.map(({ name, unverified }) => [name, unverified ?? false])).toEqual(
    Object.entries(BUILTINS).map(([name, { tested }]) => [name, tested === undefined]),
  );
});

test('a short name gives the newest model, and a name with a number never gives a neighbour', () => {
  const models = ['a/claude-sonnet-4-9', 'a/claude-sonnet-4-10', 'a/claude-opus-5'].map((id) => ({ id }));
  const resolved = ['sonnet', 'Claude-Opus-5', 'claude-opus-4', 'haiku'].map((name) => resolveModel(name, models));
  expect(resolved).toEqual(['a/claude-sonnet-4-10', 'a/claude-opus-5', undefined, undefined]);
});

test('versions are compared by their numbers', () => {
  const older = ['1.9.0', '1.10.0-beta.1', '1.10.0', '1.10.1', '2.0.0'].map((version) => isOlder(version, '1.10.0'));
  expect(older).toEqual([true, true, false, false, false]);
});
