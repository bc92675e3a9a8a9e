import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseAst } from 'vitest/node';
import { taskSpec, taskStanding } from '../src/store/grant.ts';
import { REPO } from './support/sandbox.mjs';

/** The folders of src/, lowest first. Each imports only from itself and from lower rows. */
const ROWS = [
  ['core', 'system'],
  ['git', 'search'],
  ['sandbox'],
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

/** Every node of a syntax tree. */
function nodesOf(node) {
  if (!node || typeof node !== 'object') return [];
  return [...(node.type ? [node] : []), ...Object.values(node).flatMap(nodesOf)];
}

const bare = (node) =>
  /^(ChainExpression|TS\w+Expression|ParenthesizedExpression)$/.test(node?.type) ? bare(node.expression) : node;
const keyName = (node) => node?.name ?? node?.value;

/** The names along `a.b.c`, in that order. */
function namesAlong(given) {
  const node = bare(given);
  if (node?.type === 'MemberExpression')
    return [...namesAlong(node.object), node.computed ? (node.property.value ?? '*') : node.property.name];
  return node?.type === 'Identifier' ? [node.name] : [];
}

const MUTATORS = ['push', 'pop', 'shift', 'unshift', 'splice', 'sort', 'reverse'];

/** What a node writes to, each as the names along it. `*` stands for fields that cannot be told. */
function writesOf(node) {
  const members = (target) =>
    bare(target)?.type === 'MemberExpression'
      ? [namesAlong(target)]
      : (target?.elements ?? target?.properties ?? []).flatMap((part) => members(part?.value ?? part));
  if (node.type === 'AssignmentExpression') return members(node.left);
  if (node.type === 'UpdateExpression' || node.operator === 'delete') return members(node.argument);
  const callee = node.type === 'CallExpression' ? namesAlong(node.callee) : [];
  if (MUTATORS.includes(callee.at(-1))) return callee.length > 2 ? [callee.slice(0, -1)] : [];
  if (callee.join('.') !== 'Object.assign') return [];
  const [target, ...sources] = node.arguments;
  const keys = sources.flatMap((source) => source.properties?.map(({ key }) => keyName(key) ?? '*') ?? '*');
  return keys.map((key) => [...namesAlong(target), key]);
}

/** Whether a node changes one of a grant's fields, or makes a copy of a grant in which one differs. */
function touches(node, fields) {
  const isField = (name) => name === '*' || fields.includes(name);
  if (writesOf(node).some((names) => names.includes('grant') && isField(names[names.indexOf('grant') + 1])))
    return true;
  const parts = node.type === 'ObjectExpression' ? node.properties : [];
  const copies = parts.some(({ argument }) => namesAlong(argument).at(-1) === 'grant');
  return copies && parts.some(({ key }) => fields.includes(keyName(key)));
}

const uses = (node, ...names) =>
  names.includes(node.type === 'ImportSpecifier' ? node.imported.name : namesAlong(node.callee).at(-1));
const hasField = (node, name, test) => node?.properties?.some(({ key, value }) => keyName(key) === name && test(value));

/** The protocols of these folders have a `status` of their own, for a tool call or a remote task. */
const HAS_OTHER_STATUSES = /^(agents|gateways)\//;

/**
 * What only some files may do. The type of a grant has its spec and its standing read-only, so the type checker finds a
 * plain assignment under any name. These rules find the ways around that.
 */
const RULES = {
  "builds or changes a task's settings": {
    owners: /^(tasks\/spec\/|store\/grant\.ts)/,
    matches: (node) => uses(node, 'newGrant', 'buildGrant', 'changeSpec') || touches(node, Object.keys(taskSpec.shape)),
  },
  "changes a task's status": {
    // A transaction only brings a lagging log up to the grant, and changeSpec assigns a value that has no status.
    owners: /^(tasks\/lifecycle\/|store\/transaction\.ts|tasks\/spec\/spec\.ts)/,
    matches: (node, file) =>
      uses(node, 'transact') ||
      touches(node, Object.keys(taskStanding.shape)) ||
      (!HAS_OTHER_STATUSES.test(file) &&
        writesOf(node).some((names) => names.length > 1 && names.at(-1) === 'status')) ||
      (uses(node, 'emit') && hasField(node.arguments?.[0], 'type', ({ value }) => value === 'status')),
  },
  'looks at pool': {
    owners: /^(tasks\/backends\/|pool\/|cli\/commands\/serve\/worker\.ts)/,
    matches: (node) =>
      (node.type === 'MemberExpression' && keyName(node.property) === 'pool') ||
      (node.type === 'ObjectPattern' && hasField(node, 'pool', () => true)),
  },
  'stops its process to wait': {
    // The runner serves nobody. The config, the hosts' files and the token are written only before or outside a server.
    owners: /^(system\/|runner\/|tasks\/lifecycle\/change\.ts|config\/(write|trust)\.ts|hosts\/|http\/token\.ts)/,
    matches: (node) =>
      node.imported?.name === 'pause' ||
      uses(node, 'withLockSync', 'changeTaskSync', 'spawnSync', 'execSync', 'execFileSync', 'execaSync'),
  },
  'deletes a folder without awaiting it': {
    // These folders are small and of dispatch's own making, or are deleted only by a command.
    owners: /^(system\/lock\.ts|agents\/|hosts\/|skills\/install\.ts|setup\/manage-skills\.ts)/,
    matches: (node) => uses(node, 'rmSync') && hasField(node.arguments?.[1], 'recursive', () => true),
  },
};

function ruleBreaches(sources) {
  return Object.entries(sources).flatMap(([file, text]) => {
    const nodes = nodesOf(parseAst(text, { lang: file.endsWith('x') ? 'tsx' : 'ts' }));
    const broken = Object.entries(RULES).filter(
      ([, { owners, matches }]) => !owners.test(file) && nodes.some((node) => matches(node, file)),
    );
    return broken.map(([what]) => `${file} ${what}`);
  });
}

const MAX_FILES = 20;

describe('the source', () => {
  const src = join(REPO, 'src');
  const files = readdirSync(src, { recursive: true }).filter((file) => /\.[cm]?[jt]sx?$/.test(file));
  const sources = Object.fromEntries(files.map((file) => [file, readFileSync(join(src, file), 'utf8')]));
  const graph = importGraph(sources);

  test('is read whole: every import leads to a file that is checked', () => {
    const imported = [...graph.values()].flat();
    expect(imported).toContain('core/errors.ts');
    expect(imported.filter((file) => !graph.has(file))).toEqual([]);
  });

  test('imports only from lower rows', () => expect(rowBreaches(graph)).toEqual([]));

  test('has no import cycle', () => expect(cycles(graph)).toEqual([]));

  test('leaves settings to spec/, status to lifecycle/ and pools to backends/, and blocks no server', () =>
    expect(ruleBreaches(sources)).toEqual([]));

  test(`has no folder of more than ${MAX_FILES} files`, () => {
    const folders = files.map((file) => posix.dirname(file));
    const isCrowded = (folder) => folders.filter((other) => other === folder).length > MAX_FILES;
    expect([...new Set(folders)].filter(isCrowded)).toEqual([]);
  });
});

describe('the checks', () => {
  const [SETTINGS, STATUS, POOL, WAITS, DELETES] = Object.keys(RULES);
  test.each([
    ["import { newGrant as make } from '../../store/grant.ts';", SETTINGS, 'spec'],
    ["tx.grant.permission = 'danger';", SETTINGS, 'spec'],
    ['(grant as Mutable).options.allow ??= [];', SETTINGS, 'spec'],
    ['[grant.agent, grant.session] = [agent, undefined];', SETTINGS, 'spec'],
    ['grant.fallback.shift();', SETTINGS, 'spec'],
    ['delete grant.verify;', SETTINGS, 'spec'],
    ['Object.assign(tx.grant, { model });', SETTINGS, 'spec'],
    ['start({ ...grant, permission });', SETTINGS, 'spec'],
    ["stored.status = 'failed';", STATUS, 'lifecycle'],
    ["Object.assign(stored, { status: 'failed' });", STATUS, 'lifecycle'],
    ['grant.spent = undefined;', STATUS, 'lifecycle'],
    ["tx.emit({ type: 'status', status: 'completed' });", STATUS, 'lifecycle'],
    ["import { transact } from '../../store/transaction.ts';", STATUS, 'lifecycle'],
    ['if (grant?.pool) send();', POOL, 'backends'],
    ['const { pool } = grant;', POOL, 'backends'],
    ['withLockSync(folder, work);', WAITS],
    ['rmSync(path, { recursive: true });', DELETES],
  ])('catch in a use case: %s', (text, what, owner = undefined) => {
    expect(ruleBreaches({ 'tasks/actions/a.ts': text })).toEqual([`tasks/actions/a.ts ${what}`]);
    if (owner) expect(ruleBreaches({ [`tasks/${owner}/a.ts`]: text })).toEqual([]);
  });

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
