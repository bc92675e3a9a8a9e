import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseAst } from 'vitest/node';
import { REPO } from './support/sandbox.mjs';

/** The folders of src/, lowest first. Each imports only from itself and from lower rows. */
const ROWS = [
  ['core', 'system'],
  ['git', 'search'],
  ['agents', 'skills', 'store', 'config', 'context'],
  ['tasks'],
  ['setup'],
  ['runner', 'pool'],
  ['mcp', 'gateways', 'board', 'hosts'],
  ['http'],
  ['cli', 'index.ts'],
];
const isException = (from, to) => from === 'system' && to === 'core';

const IMPORTING = /^(Import(Declaration|Expression)|Export(All|Named)Declaration|TSImportType)$/;

/** What a syntax tree imports, in any way. A computed name is given as undefined. */
function specifiers(node) {
  if (!node || typeof node !== 'object') return [];
  const own = IMPORTING.test(node.type) && node.source ? [node.source.value] : [];
  return [...own, ...Object.values(node).flatMap(specifiers)];
}

/** From the text of each file, by its path in src/, to the files that it imports. */
function importGraph(sources) {
  const importsOf = (file, text) =>
    specifiers(parseAst(text, { lang: file.endsWith('x') ? 'tsx' : 'ts' })).flatMap((name) => {
      if (name === undefined) throw new Error(`${file} imports a computed name, which cannot be checked`);
      return name.startsWith('.') ? [posix.join(posix.dirname(file), name)] : [];
    });
  return new Map(Object.entries(sources).map(([file, text]) => [file, importsOf(file, text)]));
}

function rowBreaches(graph) {
  const folderOf = (file) => file.split('/')[0];
  const rowOf = (file) => ROWS.findIndex((row) => row.includes(folderOf(file)));
  const mayImport = (from, to) =>
    folderOf(from) === folderOf(to) ||
    isException(folderOf(from), folderOf(to)) ||
    (rowOf(to) >= 0 && rowOf(to) < rowOf(from));
  return [...graph].flatMap(([file, imports]) =>
    rowOf(file) < 0
      ? [`${file} is in no row`]
      : imports.filter((to) => !mayImport(file, to)).map((to) => `${file} imports ${to}`),
  );
}

function cycles(graph) {
  const found = [];
  const cleared = new Set();
  function visit(file, trail) {
    if (trail.includes(file)) found.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    else if (!cleared.has(file)) {
      for (const next of graph.get(file) ?? []) visit(next, [...trail, file]);
      cleared.add(file);
    }
  }
  for (const file of graph.keys()) visit(file, []);
  return found;
}

describe('the source', () => {
  const src = join(REPO, 'src');
  const files = readdirSync(src, { recursive: true }).filter((file) => /\.[cm]?[jt]sx?$/.test(file));
  const graph = importGraph(Object.fromEntries(files.map((file) => [file, readFileSync(join(src, file), 'utf8')])));

  test('is read whole: every import leads to a file that is checked', () => {
    const imported = [...graph.values()].flat();
    expect(imported).toContain('core/errors.ts');
    expect(imported.filter((file) => !graph.has(file))).toEqual([]);
  });

  test('imports only from lower rows', () => expect(rowBreaches(graph)).toEqual([]));

  test('has no import cycle', () => expect(cycles(graph)).toEqual([]));
});

describe('the checks', () => {
  test.each([
    "import { a } from '../cli/a.ts';",
    "import '../cli/a.ts';",
    "import type { A } from '../cli/a.ts';",
    "export { a } from '../cli/a.ts';",
    "export type * from '../cli/a.ts';",
    "export const load = () => import('../cli/a.ts');",
    "export type A = import('../cli/a.ts').A;",
  ])('catch a higher row in: %s', (text) => {
    expect(rowBreaches(importGraph({ 'tasks/b.ts': text }))).toEqual(['tasks/b.ts imports cli/a.ts']);
  });

  test('catch the same row, an unknown folder and a way out of src, and let the rest through', () => {
    const graph = importGraph({
      'core/a.ts': "import '../system/a.ts';",
      'system/a.ts': "import '../core/b.ts'; import 'node:fs';",
      'store/a.ts': "import '../config/a.ts'; import './b.ts'; // import '../cli/a.ts';",
      'utils/a.ts': '',
      'index.ts': "import './tasks/a.ts'; import '../test/a.ts';",
    });
    expect(rowBreaches(graph)).toEqual([
      'core/a.ts imports system/a.ts',
      'store/a.ts imports config/a.ts',
      'utils/a.ts is in no row',
      'index.ts imports ../test/a.ts',
    ]);
  });

  test('refuse an import that they cannot follow', () => {
    expect(() => importGraph({ 'cli/a.ts': 'import(name);' })).toThrow('computed name');
  });

  test('catch a cycle, and take two ways to one file for none', () => {
    const diamond = { 'a.ts': "import './b.ts'; import './c.ts';", 'b.ts': "import './c.ts';", 'c.ts': '' };
    expect(cycles(importGraph(diamond))).toEqual([]);
    const closed = { ...diamond, 'c.ts': "import type { B } from './b.ts';" };
    expect(cycles(importGraph(closed))).toEqual(['b.ts > c.ts > b.ts']);
  });
});
