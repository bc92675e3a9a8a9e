import { mkdirSync, renameSync, rmSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readUserText } from '../../src/system/user-text.ts';
import { fetchContext } from '../../src/tasks/views/context.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';
import { WORKERS } from '../support/workers.ts';

vi.mock('../../src/system/user-text.ts', { spy: true });

function useProject(files = {}) {
  const machine = useMachine();
  const at = (path) => join(machine.project, path);
  const write = (path, text) => writeFile(at(path), text);
  for (const [path, text] of Object.entries(files)) write(path, text);
  const search = (query, rest = {}) => fetchContext({ cwd: machine.project, env: machine.env }, { query, ...rest });
  const found = async (query, rest = {}) =>
    (await search(query, { limit: 50, ...rest })).sources.map(({ path }) => relative(machine.project, path)).sort();
  return { ...machine, at, write, search, found };
}
const holding = (text, paths) => Object.fromEntries(paths.map((path) => [path, text]));

test('a host finds results, plans, notes and docs, each with its source', async () => {
  const project = useProject({
    'docs/billing.md': '# Billing\n\nPaid monthly.\n\n## Retries\n\nAn invoice is retried twice.\n',
    '.agents/ideas.md': 'Invoices could be batched.',
  });
  project.script('planner', `echo '- [x] Round each invoice' > "$DISPATCH_TASK_DIR/plan.md"; ${WORKERS.echo}`);
  const host = await project.connect();
  const { task_id } = await host.run({ prompt: 'The invoice total is mended.', title: 'Ledger audit' });
  const before = new Date().toISOString();
  const { snippets, sources } = await host.call('fetch_context', { query: 'how are invoices retried?' });

  expect(snippets[0]).toEqual({
    source_id: sources[0].id,
    heading: 'Billing > Retries',
    text: '## Retries\n\nAn invoice is retried twice.',
  });
  const path = project.at('docs/billing.md');
  expect(sources[0]).toMatchObject({
    path,
    start_line: 5,
    end_line: 7,
    written_at: statSync(path).mtime.toISOString(),
  });
  expect(sources[0].read_at >= before).toBe(true);
  expect(Object.fromEntries(sources.map((source) => [source.type, source]))).toMatchObject({
    doc: { authority: 'authoritative' },
    note: { authority: 'supporting' },
    task_result: { authority: 'authoritative', task_id, title: 'Ledger audit', status: 'completed' },
    task_plan: { authority: 'supporting', path: project.taskPath(task_id, 'plan.md') },
  });
  const types = async (query, from) => (await project.search(query, { from })).sources.map(({ type }) => type).sort();
  expect(await types('invoice', 'docs')).toEqual(['doc']);
  expect(await types('invoice', 'notes')).toEqual(['note']);
  expect(await types('invoice', 'tasks')).toEqual(['task_plan', 'task_result']);
  expect(await types('ledger')).toEqual(['task_plan', 'task_result']);
  expect(await host.fail('fetch_context', { query: ' ' })).toMatchObject({ code: 'invalid_input' });
});

test('the command prints where each snippet is from, and nothing that a terminal would obey', async () => {
  const project = useProject({ 'a.md': '# Otters\n\x1b[2Jswim\n' });
  const { stdout } = await project.cli(['context', 'otter']);
  expect(stdout).toMatch(/^a\.md:1-2 \(doc, authoritative, written [\d-]{10}\)\n {2}# Otters\n {2}swim\n$/);
  const { data } = (await project.cli(['context', 'otter', '--from', 'notes', '--json'])).json();
  expect(data).toEqual({ snippets: [], sources: [] });
});

describe.each([
  ['in a repository', (project) => project.git('init')],
  ['outside a repository', () => {}],
  [
    'in a repository with no git to run',
    (project) => {
      project.git('init');
      rmSync(join(project.bin, 'git'));
    },
  ],
  [
    'under a repository that ignores the project',
    (project) => {
      project.git('init', project.root);
      writeFile(join(project.root, '.gitignore'), '*\n');
      mkdirSync(project.at('.dispatch'));
    },
  ],
])('%s', (_where, prepare) => {
  test('ignored files, dependencies and skills are left out', async () => {
    const kept = ['.agents/n.md', '.github/c.md', 'README.MD', 'docs/keep.draft.md', 'docs/out/é b.mdx'];
    const ignored = ['out/a.md', 'a.draft.md', 'docs/private/a.md', 'a.txt'];
    const skipped = ['web/node_modules/p/a.md', 'vendor/a.md', '.venv/a.md', '.agents/skills/s/SKILL.md'];
    const project = useProject({
      ...holding('otter', [...kept, ...ignored, ...skipped]),
      '.gitignore': '/out\r\n*.draft.md\r\n',
      'docs/.gitignore': '!keep.draft.md\nprivate/\n',
    });
    prepare(project);
    expect(await project.found('otter')).toEqual(kept);
    project.write('.gitignore', '*.md\n*.mdx\n.*\n!.gitignore');
    expect(await project.found('otter')).toEqual(['README.MD', 'docs/keep.draft.md']);
  });

  test('no link leads out of the project', async () => {
    const project = useProject({ 'a.md': 'otter' });
    prepare(project);
    const outside = join(project.root, 'outside');
    writeFile(join(outside, 'output.md'), 'otter');
    mkdirSync(project.taskPath('real'), { recursive: true });
    for (const path of ['b.md', '.dispatch/tasks/real/output.md'])
      symlinkSync(`${outside}/output.md`, project.at(path));
    for (const path of ['docs', '.agents', '.dispatch/tasks/linked']) symlinkSync(outside, project.at(path));
    symlinkSync('.', project.at('loop'));
    expect(await project.found('otter')).toEqual(['a.md']);
  });
});

test('a tracked folder that became a link is not followed', async () => {
  const project = useProject(holding('otter', ['a.md', 'docs/b.md']));
  project.git('init');
  project.git('add', '.');
  renameSync(project.at('docs'), join(project.root, 'moved'));
  symlinkSync(join(project.root, 'moved'), project.at('docs'));
  expect(await project.found('otter')).toEqual(['a.md']);
});

test("a project inside a repository follows the repository's rules", async () => {
  const project = useProject(holding('otter', ['a.md', 'b.md', 'c.md']));
  project.git('init', project.root);
  writeFile(join(project.root, '.gitignore'), 'b.md\n');
  writeFile(join(project.root, '.git/info/exclude'), 'c.md\n');
  mkdirSync(project.at('.dispatch'));
  expect(await project.found('otter')).toEqual(['a.md']);
});

test('an unreadable file or a damaged task is reported, and hides nothing else', async () => {
  const project = useProject({
    'wide.md': Buffer.from('\uFEFF# A\r\nx\r\n# B\r\notter café\r\n', 'utf16le'),
    'binary.md': Buffer.from('otter otter\0\0otter'),
    'huge.md': 'otter '.repeat(400_000),
    '.dispatch/tasks/broken/task.json': '{',
    '.dispatch/tasks/broken/output.md': 'otter',
  });
  for (const _time of ['first', 'again']) {
    const { snippets, sources, problems } = await project.search('otter café');
    expect(snippets[0].text).toBe('# B\notter café');
    expect(sources).toMatchObject([{ start_line: 3 }, { task_id: 'broken', authority: 'supporting' }]);
    expect(problems).toEqual(['binary.md', 'huge.md', 'broken'].map((name) => expect.stringContaining(name)));
  }
});

test('a repeated search reads only what changed, and misses no change', async () => {
  const project = useProject(holding('otter', ['a.md', 'b.md', 'c.md']));
  // A file that changed a moment ago is read again in any case.
  vi.setSystemTime(Date.now() + 60_000);
  onTestFinished(() => vi.useRealTimers());
  expect(await project.found('otter')).toEqual(['a.md', 'b.md', 'c.md']);
  const { atime, mtime } = statSync(project.at('a.md'));
  utimesSync(project.write('a.md', 'heron'), atime, mtime);
  rmSync(project.at('b.md'));
  project.write('d.md', 'otter');
  readUserText.mockClear();
  expect(await project.found('otter')).toEqual(['c.md', 'd.md']);
  expect(await project.found('heron')).toEqual(['a.md']);
  expect(readUserText.mock.calls.map(([path]) => path)).toEqual(['a.md', 'd.md'].map(project.at));
});

test('a result stays within 20,000 bytes, and says what it left out', async () => {
  const project = useProject({ 'a.md': `# Otter\n${'otter "\u0001'.repeat(150)}\n`.repeat(200) });
  const result = await project.search('otter', { limit: 1000 });
  expect(Buffer.byteLength(JSON.stringify(result))).toBeLessThanOrEqual(20_000);
  expect(result.cut).toContain(`best ${result.snippets.length} `);
  expect(result.sources.map(({ id }) => id)).toEqual(result.snippets.map(({ source_id }) => source_id));
  expect((await project.search('otter')).snippets).toHaveLength(5);
});

test('a caller that is held to a folder finds no task and no file outside it', async () => {
  const project = useProject({ 'open/seal.md': 'A seal.', 'shut/seal.md': 'A seal.' });
  project.script('echo', WORKERS.echo);
  const host = await project.connect();
  const { task_id } = await host.run({ prompt: 'A walrus, in the open.', cwd: 'open' });
  await host.run({ prompt: 'walrus' });
  const caller = { cwd: project.at('open'), env: project.env, dirs: [project.at('open')] };
  expect((await fetchContext(caller, { query: 'walrus' })).sources).toMatchObject([{ id: 's1', task_id }]);
  expect((await fetchContext(caller, { query: 'seal' })).sources).toMatchObject([{ path: project.at('open/seal.md') }]);
});
