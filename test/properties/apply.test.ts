// Apply and revert over random trees, edits, attributes and modes. The expected bytes come from a model that knows no git.
import { chmodSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { writeFile } from '../support/sandbox.mjs';
import { useRepository } from '../tasks/worktree-project.ts';
import { holds } from './seeded.ts';

const LINES = 9;
const PATHS = ['a', 'b c', 'é', '-x', 'd/e', 'd/f/g', 'h/[i]', 'h/j"k'];
/** What git stores differs from the disk for each kind but the first. A file's kind is its extension. */
const ATTRIBUTES = '*.plain -text\n*.auto text=auto\n*.crlf text eol=crlf\n*.strip filter=strip\n*.rot filter=rot\n';
const FILTERS = `git config filter.strip.clean "sed '/^local/d'"; git config filter.rot.clean 'tr a-z n-za-m'; git config filter.rot.smudge 'tr a-z n-za-m'`;

const edit = fc.record({ at: fc.nat(LINES - 1), how: fc.constantFrom('replace', 'insert', 'remove') });
const file = fc.record({
  kind: fc.constantFrom('plain', 'auto', 'crlf', 'strip', 'rot'),
  mode: fc.constantFrom(0o644, 0o600, 0o664, 0o755, 0o700),
  dos: fc.boolean(),
  localAt: fc.nat(LINES - 1),
  task: fc.constantFrom('edit', 'edit', 'edit', 'add', 'delete', 'chmod', 'link', 'none'),
  taskEdit: edit,
  userEdit: fc.option(edit, { nil: undefined, freq: 2 }),
});

/** A file's text with some edits, each made by `who`. `asUser` adds what only the user's copy has. */
function textOf(spec, edits, asUser) {
  const end =
    spec.kind === 'crlf' || (spec.dos && (spec.kind === 'plain' || (asUser && spec.kind === 'auto'))) ? '\r\n' : '\n';
  const lines = Array.from({ length: LINES }, (_, at) => {
    let own = [`${spec.path} line ${at}`];
    for (const [who, { at: where, how } = {}] of Object.entries(edits)) {
      if (where === at) own = { replace: [`${who} wrote`], insert: [...own, `${who} added`], remove: [] }[how];
    }
    return asUser && spec.kind === 'strip' && spec.localAt === at ? ['local only', ...own] : own;
  });
  return lines
    .flat()
    .map((line) => line + end)
    .join('');
}

const shown = (mode, text) =>
  `${mode === 0o644 ? '' : `(${mode.toString(8)}) `}${Buffer.from(text).toString('latin1')}`;
const flipped = (mode) => (mode & 0o100 ? mode & ~0o111 : mode | ((mode & 0o444) >> 2));

function put(top, { path }, text, mode) {
  chmodSync(writeFile(join(top, path), text), mode);
}

function doTask(top, spec) {
  const [path, gitMode] = [join(top, spec.path), spec.mode & 0o100 ? 0o755 : 0o644];
  if (spec.task === 'edit' || spec.task === 'add') put(top, spec, textOf(spec, { task: spec.taskEdit }), gitMode);
  if (spec.task === 'chmod') chmodSync(path, flipped(gitMode));
  if (spec.task === 'delete' || spec.task === 'link') rmSync(path);
  if (spec.task === 'link') symlinkSync('elsewhere', path);
}

/** What the user's file is to be after an apply. */
function expected(spec) {
  const edits = { user: spec.userEdit, task: spec.task === 'edit' ? spec.taskEdit : undefined };
  if (spec.task === 'add') return shown(spec.mode & 0o100 ? 0o755 : 0o644, textOf(spec, { task: spec.taskEdit }));
  if (spec.task === 'delete') return undefined;
  if (spec.task === 'link') return '-> elsewhere';
  return shown(spec.task === 'chmod' ? flipped(spec.mode) : spec.mode, textOf(spec, edits, true));
}

/** Whether both sides changed the file in ways that git may not be able to merge. */
const mayConflict = ({ task, taskEdit, userEdit }) =>
  userEdit && (task === 'delete' || task === 'link' || (task === 'edit' && Math.abs(taskEdit.at - userEdit.at) <= 2));

test('apply gives the expected bytes or changes nothing, and revert restores them', { timeout: 600_000 }, async () => {
  const { machine, sh, inWorktree, host, act, files } = await useRepository(FILTERS);
  const outcomes = { applied: 0, refused: 0 };
  const trees = fc.uniqueArray(fc.tuple(fc.constantFrom(...PATHS), file), { minLength: 3, selector: ([path]) => path });
  await holds(
    fc.asyncProperty(trees, async (tree) => {
      const specs = tree.map(([path, spec]) => ({
        ...spec,
        path: `${path}.${spec.kind}`,
        userEdit: spec.task === 'add' ? undefined : spec.userEdit,
      }));
      const existing = specs.filter(({ task }) => task !== 'add');
      sh('git rm -rqf --ignore-unmatch .; git clean -qfd');
      writeFile(join(machine.project, '.gitattributes'), ATTRIBUTES);
      for (const spec of existing) put(machine.project, spec, textOf(spec, {}, true), spec.mode);
      sh('git add -A; git commit -q --allow-empty -m base');
      const task = await inWorktree('true');
      for (const spec of specs) doTask(task.worktree, spec);
      for (const spec of existing) put(machine.project, spec, textOf(spec, { user: spec.userEdit }, true), spec.mode);

      const before = files();
      const { isError, structuredContent } = await host.raw('apply', { task_id: task.task_id, action: 'apply' });
      outcomes[isError ? 'refused' : 'applied']++;
      if (isError) {
        expect([structuredContent.error.code, specs.some(mayConflict)]).toEqual(['conflict', true]);
      } else {
        const wanted = specs.map((spec) => [Buffer.from(spec.path).toString('latin1'), expected(spec)]);
        // A stripped line that stands where lines are added may come before them or after them.
        const moved = (text) => text?.replace(/task added\nlocal only\n|local only\ntask added\n/, 'both\n');
        const normal = (all) => Object.fromEntries(Object.entries(all).map(([path, text]) => [path, moved(text)]));
        expect(normal(files())).toEqual(normal({ '.gitattributes': ATTRIBUTES, ...Object.fromEntries(wanted) }));
        await act(task, 'revert');
      }
      expect(files()).toEqual(before);
    }),
    40,
  );
  expect(Math.min(outcomes.applied, outcomes.refused)).toBeGreaterThan(5);
});
