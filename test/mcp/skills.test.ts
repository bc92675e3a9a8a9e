import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { SkillsClient } from '@modelcontextprotocol/client/ext/skills';
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport as OldTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { expect, onTestFinished, test } from 'vitest';
import { createChanges } from '../../src/mcp/changes.ts';
import { pageOf } from '../../src/mcp/paging.ts';
import { skillLoader } from '../../src/mcp/serve-skills.ts';
import { useMachine } from '../support/harness.ts';
import { DISPATCH, writeFile } from '../support/sandbox.mjs';
import { addAwkwardSkills, addSkill, BUILTINS, PNG } from './skills-samples.ts';

const namesOf = (items) => items.map(({ name }) => name);
const promptText = async (client, name, args = {}) =>
  (await client.getPrompt({ name, arguments: args })).messages[0].content.text;
const read = async (client, uri) => (await client.readResource({ uri })).contents[0];

async function connectOld({ project: cwd, env }) {
  const client = new OldClient({ name: 'old', version: '0' });
  await client.connect(new OldTransport({ command: process.execPath, args: [DISPATCH, 'mcp'], cwd, env }));
  onTestFinished(() => client.close());
  return client;
}

test('each skill that the user may invoke is a prompt, with its arguments', async () => {
  const machine = useMachine();
  addSkill(machine, 'fix', 'argument-hint: [issue]', 'Fix $ARGUMENTS now');
  addSkill(machine, 'move', 'arguments: [from, to]', 'From $from to $to');
  addSkill(machine, 'lore', 'user-invocable: false');
  const folder = addSkill(machine, 'deploy', 'disable-model-invocation: true\nrequires: bin:no-such-program');
  writeFile(join(folder, 'run.sh'), '');
  const { client } = await machine.connect();

  const { prompts } = await client.listPrompts();
  expect(namesOf(prompts).sort()).toEqual([...BUILTINS, 'deploy', 'fix', 'move'].sort());
  const argumentsOf = Object.fromEntries(prompts.map((prompt) => [prompt.name, prompt.arguments]));
  expect(argumentsOf.fix).toEqual([{ name: 'arguments', description: '[issue]' }]);
  expect(namesOf(argumentsOf.move)).toEqual(['from', 'to']);
  expect(await promptText(client, 'fix', { arguments: '$& $ARGUMENTS' })).toBe('Fix $& $ARGUMENTS now');
  expect(await promptText(client, 'move', { to: 'b c', from: 'a' })).toBe('From a to b c');
  expect(await promptText(client, 'deploy')).toMatch(/skill:\/\/deploy\/.*bin:no-such-program/s);
  await expect(promptText(client, 'lore')).rejects.toMatchObject({ code: -32602 });
  await expect(promptText(client, 'depoly')).rejects.toThrow('Did you mean deploy?');
  const listed = namesOf((await client.listResources()).resources);
  expect(listed.sort()).toEqual([...BUILTINS, 'fix', 'lore', 'move'].sort());
});

test('the dispatch prompt holds the skill of that name and the request', async () => {
  const { client } = await useMachine().connect();
  const body = (await read(client, 'skill://dispatch/SKILL.md')).text.split('\n---\n')[1].trim();
  const text = await promptText(client, 'dispatch', { request: 'tidy up' });
  expect(body).toContain('dispatch_run');
  expect(text).toContain(body);
  expect(text).toMatch(/The request: tidy up$/);
});

test("a skill's files are read as text or bytes, and nothing else is", async () => {
  const machine = useMachine();
  const folder = addSkill(machine, 'kit');
  const outside = writeFile(join(folder, '..', 'kit-notes', 'private.txt'), 'private');
  writeFile(join(folder, 'docs', 'a b.md'), 'é');
  writeFile(join(folder, 'logo.png'), PNG);
  writeFile(join(folder, '.env'), 'private');
  const links = { out: outside, far: '../kit-notes', env: '.env', loop: '.', gone: 'nothing', near: 'docs' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, name));
  const { client } = await machine.connect();

  expect(await read(client, 'skill://kit/docs/a%20b.md')).toMatchObject({ text: 'é', mimeType: 'text/markdown' });
  expect(await read(client, 'skill://kit/logo.png')).toMatchObject({ blob: PNG.toString('base64') });
  const refused = ['../kit-notes/private.txt', '%2e%2e/kit-notes/private.txt', '..%2Fkit-notes%2Fprivate.txt'];
  refused.push('%252e%252e/kit-notes/private.txt', '..\\kit-notes\\private.txt', outside, encodeURIComponent(outside));
  refused.push('out', 'far/private.txt', '.env', 'env', 'loop/logo.png', 'gone', 'docs', 'logo.png%00', '%');
  for (const uri of [...refused.map((path) => `skill://kit/${path}`), 'skill://../x', `file://${outside}`]) {
    await expect(read(client, uri), uri).rejects.toThrow('There is no resource');
  }
  const skills = new SkillsClient(client);
  const { skill } = await skills.get('skill://kit/SKILL.md');
  expect(skill.resources.map(({ uri }) => uri).sort()).toEqual(
    ['SKILL.md', 'docs/a%20b.md', 'logo.png', 'near/a%20b.md'].map((path) => `skill://kit/${path}`),
  );
  const { resources } = await skills.readDirectory('skill://kit');
  expect(namesOf(resources)).toEqual(['SKILL.md', 'docs', 'logo.png', 'near']);
  await expect(skills.readDirectory('skill://kit/far')).rejects.toThrow('not a folder of a skill');
  await expect(skills.get('skill://kit/logo.png')).rejects.toThrow('There is no skill');
});

test.each([
  ['auto', '2026-07-28'],
  ['legacy', '2025-11-25'],
])('every file of every skill verifies against its digest (%s, %s)', async (mode, version) => {
  const machine = useMachine();
  const awkward = addAwkwardSkills(machine);
  const { client } = await machine.connect({ options: { versionNegotiation: { mode } } });
  expect(client.getNegotiatedProtocolVersion()).toBe(version);
  const skills = new SkillsClient(client);
  const entries = (await skills.list()).skills;
  const fields = Object.fromEntries(entries.map(({ frontmatter }) => [frontmatter.name, frontmatter]));
  expect(Object.keys(fields).sort()).toEqual([...BUILTINS, ...awkward].sort());
  for (const entry of entries) {
    for (const { uri } of entry.resources) expect((await skills.read(entry, uri)).verified, uri).toBe(true);
  }
  expect(fields.colon.description).toBe('Use when: it fails, see #12');
  expect(fields.wide.description).toBe('Café ☕');
  expect(fields.nested.metadata).toEqual({ version: '2', openclaw: '{"requires":{"bins":["sh"]}}' });
});

test("a skill beyond the extension's rules stays readable, and hides no other", async () => {
  const machine = useMachine();
  addSkill(machine, 'café');
  truncateSync(writeFile(join(addSkill(machine, 'huge'), 'data.bin'), ''), 17 * 2 ** 20);
  const { client } = await machine.connect();
  const skills = new SkillsClient(client);
  const entries = (await skills.list()).skills;
  expect(entries.map(({ frontmatter }) => frontmatter.name).sort()).toEqual([...BUILTINS, 'huge'].sort());
  expect((await skills.get('skill://huge/SKILL.md')).skill.resources).toBe('dynamic');
  await expect(read(client, 'skill://huge/data.bin')).rejects.toThrow('the limit is');
  await expect(skills.get('skill://caf%C3%A9/SKILL.md')).rejects.toThrow('lowercase letters');
  expect((await read(client, 'skill://caf%C3%A9/SKILL.md')).text).toContain('Body of café');
  // A user's bad skill is no internal error.
  expect(existsSync(join(machine.home, '.dispatch', 'errors.log'))).toBe(false);
});

test('long lists come in pages that hold each skill once', async () => {
  const machine = useMachine();
  const names = Array.from({ length: 230 }, (_, at) => `a${at}`);
  for (const name of names) addSkill(machine, name);
  const all = [...BUILTINS, ...names].sort();
  const old = await connectOld(machine);
  const first = await old.listPrompts();
  expect(first.prompts).toHaveLength(100);
  expect(first.prompts[0].name).toBe('dispatch');
  expect((await old.listResources()).resources).toHaveLength(100);
  await expect(old.listPrompts({ cursor: 'nonsense' })).rejects.toMatchObject({ code: -32602 });

  const { client } = await machine.connect();
  expect(namesOf((await client.listPrompts()).prompts).sort()).toEqual(all);
  expect(namesOf((await client.listResources()).resources).sort()).toEqual(all);
  const skills = new SkillsClient(client);
  expect((await skills.list()).skills.map(({ frontmatter }) => frontmatter.name)).toEqual(all);
  expect((await skills.list({ cursor: first.nextCursor })).skills).toHaveLength(100);
});

test('a list of any length ends within the pages that a client reads, though items go between pages', () => {
  const names = Array.from({ length: 20_000 }, (_, at) => `${at}`).sort();
  const pages = [pageOf(names, String, undefined)];
  while (pages.at(-1).nextCursor) pages.push(pageOf(names.slice(pages.length), String, pages.at(-1).nextCursor));
  expect(pages.length).toBeLessThanOrEqual(64);
  expect(pages.flatMap(({ items }) => items)).toEqual(names);
});

test('clients of both eras are told when a skill comes, changes and goes', async () => {
  const machine = useMachine();
  const [{ client }, old] = await Promise.all([machine.connect(), connectOld(machine)]);
  const heard = new Set();
  for (const [era, each] of Object.entries({ modern: client, old })) {
    each.fallbackNotificationHandler = async ({ method }) => void heard.add(`${era} ${method}`);
    await each.listPrompts();
  }
  await client.listen({ promptsListChanged: true, resourcesListChanged: true });
  const expected = ['modern', 'old'].flatMap((era) =>
    ['prompts', 'resources'].map((list) => `${era} notifications/${list}/list_changed`),
  );
  async function hintAfter(change) {
    heard.clear();
    change();
    await expect.poll(() => [...heard]).toEqual(expect.arrayContaining(expected));
    return (await client.listPrompts()).prompts.find(({ name }) => name === 'fresh')?.arguments[0].description;
  }
  expect(await hintAfter(() => addSkill(machine, 'fresh', 'argument-hint: one'))).toBe('one');
  expect(await hintAfter(() => addSkill(machine, 'fresh', 'argument-hint: two'))).toBe('two');
  expect(await hintAfter(() => rmSync(join(machine.project, '.agents'), { recursive: true }))).toBeUndefined();
});

test('the disk is watched from the first list on, once for all servers, and never after the close', async () => {
  const { project: cwd, env } = useMachine();
  const changes = createChanges();
  const log = [];
  const watch = (topic) =>
    changes.watch(topic, () => {
      log.push('start');
      return () => log.push('stop');
    });
  const load = (purpose) => skillLoader({ cwd, env }, { ...changes, watch })(purpose);
  await load('read');
  expect(log).toEqual([]);
  await Promise.all([load('list'), load('list')]);
  changes.close();
  await load('list');
  expect(log).toEqual(['start', 'stop']);
});

test('with a broken config the server starts and lists skills, and it ends when its input does', async () => {
  const machine = useMachine();
  addSkill(machine, 'mine');
  writeFile(join(machine.home, '.dispatch', 'config.json'), '{"skill_paths": ');
  const child = spawn(process.execPath, [DISPATCH, 'mcp'], { cwd: machine.project, env: machine.env });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function request(method, params = undefined) {
    child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', id: method, method, params })}\n`);
    return JSON.parse((await lines.next()).value).result;
  }
  const hello = { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'raw', version: '0' } };
  expect((await request('initialize', hello)).capabilities.prompts).toEqual({ listChanged: true });
  expect(namesOf((await request('prompts/list')).prompts)).toContain('mine');
  expect((await request('skills/list')).skills).toHaveLength(BUILTINS.length + 1);
  child.stdin.end();
  expect(await once(child, 'exit')).toEqual([0, null]);
});
