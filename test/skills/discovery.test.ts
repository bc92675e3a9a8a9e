import { existsSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.ts';
import { discoverSkills } from '../../src/index.ts';
import { watchSkills } from '../../src/setup/skills.ts';
import { trustProject } from '../../src/setup/trust.ts';
import { skillCatalogue } from '../../src/tasks/skills.ts';
import { skillText, useShelf } from './shelf.ts';

const HOME = 'home/.agents/skills';

describe('roots', () => {
  test('the first root that holds a name wins it, and the others are reported', async () => {
    const shelf = useShelf({ skill_paths: ['~/mine'] });
    const [first, ...others] = ['home/mine', 'project/.claude/skills', HOME].map((root) => shelf.put(`${root}/git`));
    const { skills, shadowed } = await shelf.look();
    expect(skills.map(({ file }) => file)).toEqual([first]);
    expect(shadowed).toMatchObject([...others, expect.any(String)].map((file) => ({ name: 'git', file, by: first })));
  });

  test("nested skills and those in dot-folders are found, and a dependency's are not", async () => {
    const shelf = useShelf();
    for (const path of ['.system/a', 'b', 'b/parts/c', 'b/node_modules/d']) shelf.put(`home/.codex/skills/${path}`);
    expect((await shelf.look()).names).toEqual(['b', 'a', 'c']);
  });

  test("a project's skill_paths count only once it is trusted, and add to the user's", async () => {
    const shelf = useShelf({ skill_paths: ['~/mine'] });
    shelf.write('project/.dispatch/config.json', '{"skill_paths": ["extra"]}');
    shelf.put('project/extra/a');
    shelf.put('home/mine/b');
    expect((await shelf.look()).names).toEqual(['b']);
    trustProject(shelf.caller);
    expect((await shelf.look()).names).toEqual(['a', 'b']);
  });
});

describe('links', () => {
  test('a skill that several links and a loop lead to is one skill, in its real folder', async () => {
    const shelf = useShelf();
    shelf.put('home/dotfiles/a');
    shelf.link('project/.claude/skills/a', 'home/dotfiles/a');
    shelf.link('home/.gemini/skills/a/SKILL.md', 'home/dotfiles/a/SKILL.md');
    shelf.link(HOME, 'home/dotfiles');
    shelf.link('home/dotfiles/a/loop', 'home/dotfiles');
    const skills = [{ folder: shelf.at('home/dotfiles/a') }];
    expect(await shelf.look()).toMatchObject({ skills, shadowed: [], problems: [] });
  });

  test.each([
    ['x/SKILL.md', 'home/private.md', 'neither a SKILL.md'],
    ['x/SKILL.md', 'home/SKILL.md', 'more than skills'],
    ['x', 'home', 'more than skills'],
    ['x', 'project', 'more than skills'],
    ['x', 'home/work', 'out of the project'],
    ['x', 'home/nothing', 'leads nowhere'],
  ])("a project's link %s to %s makes no skill", async (link, target, cause) => {
    const shelf = useShelf();
    for (const path of ['home/private.md', 'home/SKILL.md', 'project/SKILL.md', 'home/work/client/deep/SKILL.md']) {
      shelf.write(path, skillText('private'));
    }
    shelf.link(`project/.claude/skills/${link}`, target);
    expect(await shelf.look()).toMatchObject({ skills: [], problems: [{ cause: expect.stringContaining(cause) }] });
  });
});

describe('files as people save them', () => {
  const clean = skillText('a', 'description: Café’s menu\ntags: x, y');
  test.each([
    ['a byte-order mark', `\uFEFF${clean}`],
    ['UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
    ['Windows-1252', Buffer.from(clean.replace('’', '\x92'), 'latin1')],
    ['a stray byte in UTF-8', Buffer.concat([Buffer.from(clean), Buffer.from([0xe9])])],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['a blank first line', `\n${clean}`],
    ['spaces after the fences', clean.replaceAll('---', '--- ')],
    ['a list indented with tabs', clean.replace('x, y', '\n\t- x\n\t- y')],
    ['no-break spaces from a web page', clean.replaceAll(' ', '\u00a0')],
    ['capitals in its keys', clean.replace('name: a', 'Name: A').replace('description', 'Description')],
  ])('one with %s, as skill.md in a folder of another name, reads the same', async (_what, content) => {
    const shelf = useShelf();
    shelf.write(`${HOME}/other/skill.md`, content);
    expect((await shelf.look()).skills).toMatchObject([{ name: 'a', description: 'Café’s menu', tags: ['x', 'y'] }]);
  });

  test.each([
    ['tabs', '\t'],
    ['no-break spaces', '\u00a0\u00a0'],
  ])('requirements that are indented with %s still count', async (_what, indent) => {
    const shelf = useShelf();
    shelf.put(`${HOME}/a`, 'metadata:\n>openclaw:\n>>requires:\n>>>bins: [gh]'.replaceAll('>', indent));
    expect((await shelf.look()).skills).toMatchObject([{ eligible: false, missing: ['bin:gh'] }]);
  });

  test.each([
    ['Use when: it rains'],
    ['[beta] Sorts things'],
    ['Fixes bug #12 in C#'],
    ['"Quoted" at first'],
    ['*Bold* and {braces}'],
    ['One: line\n  and: two', 'One: line and: two'],
    ['>-\n  Folded: text\n  # here', 'Folded: text # here'],
    ['"Say \\"hi\\"" # why', 'Say "hi"'],
    ['"C:\\Users\\me"', 'C:\\Users\\me'],
  ])('the description %j is read whole', async (written, read = written) => {
    const shelf = useShelf();
    shelf.put(`${HOME}/a`, `description: ${written}`);
    expect((await shelf.look()).skills).toMatchObject([{ description: read }]);
  });

  const aliases = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &k${n + 1} [*k${n}, *k${n}]`).join('\n');
  test.each([
    ['no front matter', '# Title'],
    ['never ends', '---\nname: b\n'],
    ['no description', '---\nname: b\n---\n'],
    ['at line 4', skillText('b', 'tags: [x]]')],
    ['true or false', skillText('b', 'always: maybe')],
    ['repeat without bound', skillText('b', `k0: &k0 x\n${aliases}`)],
    [`the limit is ${LIMITS.skillBytes}`, skillText('b', '', 'x'.repeat(LIMITS.skillBytes))],
  ])('a broken skill is reported with "%s" and hides no other', async (cause, content) => {
    const shelf = useShelf();
    const file = shelf.write(`${HOME}/b/SKILL.md`, content);
    shelf.put(`${HOME}/c`);
    expect(await shelf.look()).toMatchObject({
      names: ['c'],
      problems: [{ file, cause: expect.stringContaining(cause) }],
    });
  });

  test('front matter in JavaScript is not run', async () => {
    const shelf = useShelf();
    const code = `process.getBuiltinModule('fs').writeFileSync(${JSON.stringify(shelf.at('ran'))}, '')`;
    shelf.write(`${HOME}/a/SKILL.md`, `---js\n{ name: 'a', description: ${code} }\n---\n`);
    expect((await shelf.look()).problems).toHaveLength(1);
    expect(existsSync(shelf.at('ran'))).toBe(false);
  });
});

describe('requirements', () => {
  test.each([
    ['requires: bin:git,env:HOME', []],
    ['requires: bin:gh, env:TOKEN', ['bin:gh', 'env:TOKEN']],
    ['requires:\n  - bin:gh\n  - env: TOKEN', ['bin:gh', 'env:TOKEN']],
    ['requires: bin: gh', ['bin:gh']],
    ['requires: gh, gpu:big', ['invalid:gh', 'invalid:gpu:big']],
    ['os: [macOS, linux]', []],
    ['os: windows', ['os:win32']],
    ['metadata:\n  {\n    "openclaw": {"requires": {"bins": ["gh"], "anyBins": ["rg", "grep"]},},\n  }', ['bin:gh']],
    [`metadata: '{"clawdbot": {"requires": {"anyBins": ["rg", "ag"]}}}'`, ['bin:rg|ag']],
  ])('%j misses %j', async (fields, missing) => {
    const shelf = useShelf();
    shelf.put(`${HOME}/a`, fields);
    expect((await shelf.look()).skills).toMatchObject([{ eligible: !missing.length, missing }]);
  });

  test("the library's caller can judge them in its own way", async () => {
    const shelf = useShelf();
    shelf.put('project/own/a', 'requires: bin:gh, bin:git');
    const { skills } = await discoverSkills({ ...shelf.caller, roots: ['own'], check: (_kind, name) => name === 'gh' });
    expect(skills).toMatchObject([{ name: 'a', missing: ['bin:git'] }]);
  });
});

describe('changes', () => {
  test('an edit, a new skill, a removal and a new program all count at the next call', async () => {
    const shelf = useShelf();
    const settled = async () => {
      await sleep(60);
      return (await skillCatalogue(shelf.caller)).skills[0];
    };
    shelf.put(`${HOME}/a`, 'description: zebra\nrequires: bin:gh');
    expect(await settled()).toBe(await settled());
    expect(await shelf.find('zebra')).toEqual(['a']);
    shelf.put(`${HOME}/a`, 'description: koala\nrequires: bin:gh');
    expect([await shelf.find('zebra'), await shelf.find('koala')]).toEqual([[], ['a']]);
    expect((await settled()).eligible).toBe(false);
    shelf.addProgram('gh', ['true']);
    expect((await settled()).eligible).toBe(true);
    shelf.put(`${HOME}/a/inner`);
    shelf.put('project/.qwen/skills/b');
    expect((await shelf.look()).names).toEqual(['b', 'a', 'inner']);
    await settled();
    rmSync(shelf.at(`${HOME}/a`), { recursive: true });
    expect((await shelf.look()).names).toEqual(['b']);
  });

  test('a watcher is told of a skill in a root that did not exist', async () => {
    const shelf = useShelf();
    const told = vi.fn();
    onTestFinished(watchSkills(shelf.caller, told));
    await sleep(700);
    expect(told).not.toHaveBeenCalled();
    shelf.put('project/.claude/skills/a');
    await vi.waitFor(() => expect(told).toHaveBeenCalledOnce(), 10_000);
  });
});
