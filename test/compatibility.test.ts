// What stored tasks, hosts and scripts rely on. To record an addition to the surface:
//   npm test -- test/compatibility.test.ts --update
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { parseAst } from 'vitest/node';
import * as z from 'zod';
import { COMMANDS } from '../src/cli/commands.ts';
import { errorExitCode } from '../src/cli/exit-codes.ts';
import { addFlags } from '../src/cli/flags.ts';
import { configFile } from '../src/config/schema.ts';
import { errorCode } from '../src/core/errors.ts';
import * as library from '../src/index.ts';
import { fillSlots } from '../src/system/prompts.ts';
import { expectUnbrokenNumbers, filesUnder, useProject } from './faults/project.ts';
import { REPO, writeFile } from './support/sandbox.mjs';
import { WORKERS } from './support/workers.ts';

/** Written by version 0.1.0. Never write it anew: users have folders like it. */
const SAMPLE = join(REPO, 'test', 'fixtures', 'format-1');

test.each([
  ['with', true],
  ['without', false],
])('a parked task of format 1 is opened, answered and completed %s its grant', async (_with, hasGrant) => {
  const { project, taskPath, grantPath, connect, events } = useProject(WORKERS.asker);
  const { 'grant.json': grant, ...files } = filesUnder(SAMPLE);
  const { task_id } = JSON.parse(grant);
  const log = fillSlots(files['task/events.jsonl'], { project });
  const slots = { project, log_bytes: String(Buffer.byteLength(log)) };
  for (const [path, text] of Object.entries(files)) {
    writeFile(taskPath(task_id, path.replace('task/', '')), fillSlots(text, slots));
  }
  if (hasGrant) writeFile(grantPath(task_id), fillSlots(grant, slots));

  const host = await connect();
  const parked = { task_id, status: 'input_required', questions: [{ question_id: '001', text: 'Which colour?' }] };
  expect((await host.call('inspect')).tasks).toMatchObject([parked]);
  const opened = await host.call('inspect', { task_id, since: 0 });
  expect(opened).toMatchObject({ ...parked, tags: ['sample'], plan: { done: 1, total: 2 } });
  expect(opened.events).toEqual(log.trimEnd().split('\n').map(JSON.parse));
  await host.call('answer', { task_id, message: 'turquoise' });
  const task = await host.settle(task_id);
  expect(task).toMatchObject({ status: 'completed', result: expect.stringMatching(/Paint the shed.*turquoise/s) });
  expect(task.warnings.some((warning) => warning.includes('adopted'))).toBe(!hasGrant);
  expect(task.verify?.ok).toBe(hasGrant || undefined);
  expect(readFileSync(taskPath(task_id, 'events.jsonl'), 'utf8').startsWith(log)).toBe(true);
  expectUnbrokenNumbers(events(task_id));
});

/** A config, a finished worktree task and a task queued after it, as version 0.1.0 wrote them. Never write it anew. */
const HOME_SAMPLE = join(REPO, 'test', 'fixtures', 'format-1-home');

test('a config, a queued task and a worktree task of format 1 are opened, run, resumed, applied and pruned', async () => {
  const { root, home, project, git, cli, put, dispatch, rested, resume, events } = useProject();
  const [inWorktree, queued] = ['my1zgf6od4pc', 'my1zgin3d7wh'];
  const worktree = join(home, '.dispatch', 'worktrees', inWorktree);
  put('a.txt', 'start\n');
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Start']]) git(...args);
  git('worktree', 'add', '-b', `dispatch/${inWorktree}`, worktree);
  writeFile(join(worktree, 'a.txt'), 'start\nmore\n');
  const files = filesUnder(HOME_SAMPLE);
  const slots = { root, commit: git('rev-parse', 'HEAD').trim() };
  for (const [path, text] of Object.entries(files)) {
    const log = fillSlots(files[path.replace('task.json', 'events.jsonl')], slots);
    const filled = fillSlots(text, { ...slots, log_bytes: String(Buffer.byteLength(log)) });
    writeFile(join(root, path.replace('/', '/.dispatch/')), filled);
  }

  git('update-ref', `refs/dispatch/${inWorktree}`, 'HEAD');

  expect(await dispatch.apply({ task_id: inWorktree })).toMatchObject({
    diff: expect.stringContaining('+more'),
    delivery: 'pending',
  });
  expect(git('rev-parse', '--symbolic-full-name', `dispatch/${inWorktree}`).trim()).toBe(
    `refs/heads/dispatch/${inWorktree}`,
  );
  expect((await dispatch.apply({ task_id: inWorktree, action: 'apply' })).files_changed).toEqual(['a.txt']);
  const [task] = (await dispatch.wait({ task_ids: [queued] })).tasks;
  expect(task).toMatchObject({
    status: 'completed',
    verify: { ok: true },
    result: expect.stringMatching(/shed.*fence/s),
  });
  expect(readFileSync(join(project, 'a.txt'), 'utf8')).toBe('start\nmore\nmore\n');
  await expect.poll(() => readFileSync(join(home, 'heard'), 'utf8')).toBe(`${queued}\n`);
  await rested(task);
  expect(await resume(inWorktree)).toMatchObject({ status: 'completed', worktree });
  for (const id of [inWorktree, queued]) expectUnbrokenNumbers(events(id));

  const prune = async () => (await cli(['prune', '--older-than', '0s', '--json'])).json().data;
  expect((await prune()).kept).toMatchObject([{ task_id: inWorktree }]);
  await dispatch.apply({ task_id: inWorktree, action: 'branch', branch: 'kept' });
  expect((await prune()).removed).toMatchObject([{ task_id: inWorktree }]);
  expect(git('for-each-ref', '--format=%(refname)')).toBe('refs/heads/kept\nrefs/heads/main\n');
});

/** A schema as one fact a line, so that an addition changes no line. */
function schemaFacts(name, schema) {
  const fields = Object.entries(schema.properties ?? {});
  return [
    ...(schema.type ? [`${name}: ${schema.type}`] : []),
    ...(schema.enum ?? []).map((value) => `${name} = ${value}`),
    ...(schema.required ?? []).map((key) => `${name} requires ${key}`),
    ...(schema.anyOf ?? []).flatMap((choice) => schemaFacts(name, choice)),
    ...fields.flatMap(([key, field]) => schemaFacts(`${name}.${key}`, field)),
    ...(schema.items ? schemaFacts(`${name}[]`, schema.items) : []),
    ...(schema.additionalProperties ? schemaFacts(`${name}.*`, schema.additionalProperties) : []),
  ];
}

async function commandFacts(table, parent) {
  const facts = [];
  for (const [word, load] of Object.entries(table)) {
    const { input, positional = [], subcommands = {} } = (await load()).command;
    const [name, parser] = [`${parent} ${word}`, new Command()];
    addFlags(parser, input, positional);
    const { required = [] } = z.toJSONSchema(input, { io: 'input', unrepresentable: 'any' });
    facts.push(
      `${name}: command`,
      ...required.map((key) => `${name} requires ${key}`),
      ...positional.map((key, at) => `${name} argument ${at + 1}: ${key}`),
      ...parser.options.map(({ flags }) => `${name} ${flags}`),
      ...(await commandFacts(subcommands, name)),
    );
  }
  return facts;
}

function exportedBy(file) {
  const source = readFileSync(join(REPO, 'src', file), 'utf8');
  const nodes = parseAst(source, { lang: 'ts' }).body.filter(({ type }) => type === 'ExportNamedDeclaration');
  const interfaces = nodes.map((node) => node.declaration).filter((node) => node?.type === 'TSInterfaceDeclaration');
  const text = ({ start, end }) => source.slice(start, end).replace(/\s+/g, ' ');
  return {
    names: nodes.flatMap((node) => node.declaration?.id?.name ?? node.specifiers.map(({ exported }) => exported.name)),
    members: interfaces.flatMap(({ id, body }) => body.body.map((member) => `type ${id.name}.${text(member)}`)),
  };
}

/** The facts that are gone, and what is newly required of something that was there. */
function breaks(recorded, now) {
  const isOld = (name) => recorded.some((fact) => fact.startsWith(`${name}: `));
  const demands = now.filter((fact) => !recorded.includes(fact) && isOld(/^(.*) requires /.exec(fact)?.[1]));
  return [...recorded.filter((fact) => !now.includes(fact) && !fact.includes(' requires ')), ...demands];
}

test('no tool, flag, setting, exit code or export is removed or changes its type', async () => {
  const machine = useProject();
  machine.script('helper', WORKERS.echo, { description: 'Helps' });
  const { tools } = await (await machine.connect()).client.listTools();
  const values = new Map(Object.entries(library));
  const facts = [
    ...tools.flatMap(({ name, inputSchema }) => schemaFacts(`tool ${name}`, inputSchema)),
    ...(await commandFacts(COMMANDS, 'dispatch')),
    ...schemaFacts('config', z.toJSONSchema(configFile, { io: 'input', unrepresentable: 'any' })),
    ...errorCode.options.map((code) => `error ${code}: exit ${errorExitCode(code)}`),
    ...exportedBy('index.ts').names.map(
      (name) => `export ${name}: ${values.has(name) ? typeof values.get(name) : 'type'}`,
    ),
    ...['index.ts', 'tasks/views/task.ts', 'tasks/views/inspect.ts', 'tasks/views/list.ts'].flatMap(
      (file) => exportedBy(file).members,
    ),
  ];
  const path = join(REPO, 'test', 'fixtures', 'surface.txt');
  const recorded = readFileSync(path, 'utf8').split('\n').filter(Boolean);
  expect(breaks(recorded, facts), 'These break callers. If that is meant, edit surface.txt by hand').toEqual([]);
  const update = 'Record the additions: npm test -- test/compatibility.test.ts --update';
  await expect(`${[...new Set(facts)].sort().join('\n')}\n`).toMatchFileSnapshot(path, update);
});

test('a removal, another type and a new demand are breaks, and an addition is not', () => {
  const facts = (properties, required?) => schemaFacts('tool t', { type: 'object', properties, required });
  const a = { type: 'string', enum: ['x', 'y'] };
  const recorded = facts({ a });
  expect(breaks(recorded, facts({ a: { ...a, enum: ['x', 'y', 'z'] }, b: a }))).toEqual([]);
  expect(breaks(recorded, facts({}))).toContain('tool t.a: string');
  expect(breaks(recorded, facts({ a: { ...a, type: 'number' } }))).toEqual(['tool t.a: string']);
  expect(breaks(recorded, facts({ a: { ...a, enum: ['x'] } }))).toEqual(['tool t.a = y']);
  expect(breaks(recorded, facts({ a }, ['a']))).toEqual(['tool t requires a']);
});
