import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import stringWidth from 'string-width';
import { describe, expect, test } from 'vitest';
import { columns, table } from '../../src/cli/format/columns.ts';
import { wordsOf } from '../../src/cli/terminal.ts';
import { findTask } from '../../src/tasks/find-task.ts';
import { changeTask } from '../../src/tasks/lifecycle/change.ts';
import { costReport } from '../../src/tasks/views/cost.ts';
import { watchTasks } from '../../src/tasks/views/feed.ts';
import { writeFile } from '../support/sandbox.mjs';
import { WORKERS } from '../support/workers.ts';
import { hasTerminal, PATIENCE, systemProgram, useDesk } from './terminal.ts';

const callerOf = (desk) => ({ cwd: desk.project, env: desk.env });

test('tables align wide characters and fit their room', () => {
  const layout = [{ heading: 'A' }, { heading: 'TITLE', shrinks: true }];
  const text = wordsOf(
    table(
      layout,
      [
        ['日本語', '題'.repeat(40)],
        ['e\u0301👍', 'short'],
      ],
      20,
    ),
  );
  expect(text).toBe('A       TITLE\n日本語  題題題題題…\ne\u0301👍     short\n');
  const lines = columns([['名前', 'word '.repeat(20).trim()]], 30).split('\n');
  expect(Math.max(...lines.map((line) => stringWidth(line)))).toBe(30);
  expect(lines.join(' ').match(/word/g)).toHaveLength(20);
});

test('list searches prompts, follow-ups and results, and export gives a task whole', async () => {
  const desk = useDesk('echo Zebra');
  desk.script('other', 'echo giraffe');
  const { task_id } = await desk.data('run', 'one\nŻółw', '--wait');
  await desk.data('run', 'two', '--agent', 'other', '--wait');
  await desk.data('resume', task_id, 'penguin', '--wait');
  const found = async (...flags) => (await desk.data('list', ...flags)).tasks.map(({ title }) => title);
  expect(await found('--search', 'żółw zebra PENGUIN', '--since', '1h')).toEqual(['one']);
  expect(await found('--search', 'zebra giraffe')).toEqual([]);
  expect(await found('--agent', 'other')).toEqual(['two']);

  const exported = async (format) => (await desk.cli(['export', task_id, '--format', format])).stdout;
  expect(await exported('markdown')).toMatch(
    /^# one\n.*Żółw.*### Agent\n\nZebra\n\n### User\n\npenguin.*## Result\n\nZebra\n$/s,
  );
  const events = desk.events(task_id);
  expect(JSON.parse(await exported('json'))).toMatchObject({ task: { task_id }, result: 'Zebra\n', events });
  const lines = (await exported('jsonl')).trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([{ type: 'task', task: { task_id } }, ...events]);
});

test('cost keeps reported, estimated and unknown apart, under the agent and the day that spent it', async () => {
  const desk = useDesk('cat');
  const caller = callerOf(desk);
  const { task_id } = await desk.data('run', 'x', '--tags', 'a,b', '--wait');
  const spent = (rest) => ({ type: 'usage', input_tokens: 100, output_tokens: 10, cost_usd: null, ...rest });
  await changeTask(findTask(caller, task_id), (tx) => {
    tx.emit(spent({ cost_usd: 5 }), '2020-06-15T12:00:00.000Z');
    tx.emit(spent());
    tx.emit(spent({ cost_usd: 0.25 }));
    tx.emit(spent());
    tx.emit({ type: 'status', status: 'completed', agent: 'second', model: 'm' });
    tx.emit(spent({ estimated_cost_usd: 0.5 }));
    tx.emit({ type: 'status', status: 'completed', agent: 'third', model: null });
    tx.emit(spent({ cost_usd: 1 }));
  });
  expect((await costReport(caller, { since: '7d' })).groups).toMatchObject([
    { key: 'second', reported_usd: 0, estimated_usd: 0.5, unknown_cost_tokens: 0 },
    { key: 'third', reported_usd: 1 },
    { key: 'worker', input_tokens: 300, reported_usd: 0.25, estimated_usd: 0, unknown_cost_tokens: 110 },
  ]);
  const keys = async (group_by) => (await costReport(caller, { group_by })).groups.map(({ key }) => key);
  expect([await keys('tag'), await keys('model')]).toEqual([
    ['a', 'b'],
    ['(unknown)', 'm'],
  ]);
  expect(await keys('day')).toEqual([expect.stringMatching(/^2020-06-1/), expect.any(String)]);
  const { stdout } = await desk.cli(['cost', '--group-by', 'tag']);
  expect(stdout).toMatch(/\ntotal +1 +600 +60 +\$6\.2500 +\$0\.5000 +110\n$/);
});

test('the feed tells of a task that starts, ends, is resumed and is pruned', async () => {
  const desk = useDesk(WORKERS.gated);
  const stop = new AbortController();
  const known = new Map();
  const feeding = (async () => {
    for await (const { changed, removed } of watchTasks({ ...callerOf(desk), signal: stop.signal })) {
      for (const task of changed) known.set(task.task_id, task.status);
      for (const id of removed) known.delete(id);
    }
  })();
  const { task_id } = await desk.data('run', 'x');
  const becomes = (status) => expect.poll(() => known.get(task_id), PATIENCE).toBe(status);
  await becomes('running');
  await desk.data('cancel', task_id);
  await becomes('cancelled');
  desk.go();
  await desk.data('resume', task_id, '--wait');
  await becomes('completed');
  await desk.data('prune', '--older-than', '0s');
  await becomes(undefined);
  stop.abort();
  await feeding;
});

test.skipIf(!hasTerminal)('list --watch redraws one table that fits the terminal', async () => {
  const desk = useDesk(WORKERS.gated);
  const terminal = desk.terminal('exec dispatch list --watch', { columns: 60 });
  await terminal.shows('No tasks.');
  await desk.data('run', '長い題名'.repeat(10));
  await terminal.shows('running');
  desk.go();
  await terminal.shows('completed');
  await terminal.shows('\n');
  const lines = terminal.screen().trimEnd().split('\n');
  expect(lines).toEqual([expect.stringMatching(/^ID +STATUS/), expect.stringMatching(/completed.*…$/)]);
  expect(stringWidth(lines[1])).toBeLessThanOrEqual(60);
});

test.each([
  [['run', '--help'], 'Examples:\n  dispatch run'],
  [['run', 'x', '--agnet', 'pi'], 'Did you mean --agent?'],
  [['agents', 'shw'], 'Did you mean show'],
])('dispatch %j says %j', async (args, words) => {
  const { stdout, stderr } = await useDesk('cat').cli(args);
  expect(stdout + stderr).toContain(words);
});

describe('completions', () => {
  const LOAD = {
    bash: ['--norc -i', 'eval "$(dispatch completions bash)"'],
    zsh: ['-f -i', 'autoload -U compinit; compinit -u -D; source <(dispatch completions zsh)'],
  };
  for (const [name, [flags, load]] of Object.entries(LOAD)) {
    const program = systemProgram(name);
    test.skipIf(!program || !hasTerminal)(`Tab in ${name} completes commands, flags, values and task ids`, async () => {
      const desk = useDesk('cat');
      const { task_id } = await desk.data('run', '$(touch marked): "it"', '--wait');
      const terminal = desk.terminal(`exec ${program} ${flags}`);
      terminal.type(`${load}; echo "re""ady"\r`);
      await terminal.shows('ready');
      terminal.type('dispatch expo\t\t--form\t jsonl | grep -c created; echo "do""ne"\r');
      await terminal.shows(task_id);
      await terminal.shows('done');
      terminal.type('dispatch run --permission=rea\t');
      await terminal.shows('d_only');
      expect(terminal.output()).not.toContain('error');
    });
  }

  const fish = systemProgram('fish');
  test.skipIf(!fish)('fish completes commands, subcommands, values, task ids and files', async () => {
    const desk = useDesk('cat');
    const { task_id } = await desk.data('run', 'paint', '--wait');
    writeFile(join(desk.project, 'plan.md'), '');
    const lines = ['expo', 'mcp setu', 'run --agent wor', 'run --mode=di', 'cancel ', 'run --from pl'];
    const script = ['dispatch completions fish | source', ...lines.map((line) => `complete -C 'dispatch ${line}'`)];
    const output = execFileSync(fish, ['-c', script.join('\n')], {
      cwd: desk.project,
      env: desk.env,
      encoding: 'utf8',
    });
    const offers = output.trimEnd().split('\n');
    expect(offers.map((line) => line.split('\t')[0])).toEqual([
      'export',
      'setup',
      'worker',
      '--mode=direct',
      '--mode=discuss',
      task_id,
      'plan.md',
    ]);
    expect(offers).toContain(`${task_id}\tcompleted: paint`);
  });
});
