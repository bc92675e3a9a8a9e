import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.ts';
import { copySkills } from '../../src/index.ts';
import { addSkills, removeSkills } from '../../src/setup/manage-skills.ts';
import { skillBody, skillsForTask } from '../../src/tasks/skills.ts';
import { useShelf } from './shelf.ts';

const HOME = 'home/.agents/skills';

describe('find_skills', () => {
  test.each([
    ['how do I go about pruning the roses', 'garden'],
    ['k8s', 'cluster'],
    ['kubernets', 'cluster'],
    ['creme brulee', 'dessert'],
    ['翻译', 'hanzi'],
    ['horticulture', 'garden'],
    ['about', 'about'],
  ])('"%s" finds %s first', async (query, name) => {
    const shelf = useShelf();
    shelf.put(`${HOME}/garden`, 'description: Prune a rose\ntags: horticulture');
    shelf.put(`${HOME}/cluster`, 'description: Kubernetes');
    shelf.put(`${HOME}/dessert`, 'description: Crème brûlée');
    shelf.put(`${HOME}/hanzi`, 'description: 把文档翻译成中文');
    shelf.put(`${HOME}/about`, 'description: How do I do the thing that I do');
    expect((await shelf.find(query))[0]).toBe(name);
  });

  test('a host gets every skill and all of a long body, a page at a time, and matching tools', async () => {
    const shelf = useShelf();
    for (let n = 0; n < 40; n++) shelf.put(`${HOME}/s${n}`, `description: ${'long '.repeat(400)}`);
    const body = '"é😀\n'.repeat(9000).trim();
    shelf.put(`${HOME}/manual`, 'disable-model-invocation: true', body);
    const host = await shelf.connect();
    async function pages(input) {
      const all = [];
      for (let offset = 0; offset !== undefined; offset = all.at(-1).next_offset) {
        all.push(await host.call('find_skills', { ...input, offset }));
        expect(Buffer.byteLength(JSON.stringify(all.at(-1)))).toBeLessThanOrEqual(LIMITS.resultBytes);
      }
      return all;
    }
    const names = (await pages({ limit: 100 })).flatMap(({ skills }) => skills.map(({ name }) => name));
    expect(names.filter((name) => /^s\d|manual/.test(name))).toHaveLength(40);
    expect((await pages({ name: 'manual' })).map(({ content }) => content).join('')).toBe(body);
    expect((await host.call('find_skills', { query: 'cancel a task' })).tools[0].name).toBe('cancel');
    expect(await host.fail('find_skills', { name: 'gitt' })).toMatchObject({ code: 'skill_not_found' });
  });
});

test.each([
  ['', 'Fix $ARGUMENTS.', '$& {baseDir}', 'Fix $& {baseDir}.'],
  ['', 'Pay $1.', 'a b', 'Pay $1.\n\nARGUMENTS: a b'],
  ['argument-hint: [from] [to]', '$0 to $ARGUMENTS[1] for $1.50', '"a b" c', 'a b to c for $1.50'],
  ['arguments: [from, to]', '$from>$to in $HOME', { to: 'c', from: 'a b' }, 'a b>c in $HOME'],
  ['arguments: [from]', '$from-side', 'a', 'a-side'],
  ['', `$\{CLAUDE_SKILL_DIR}/x {baseDir}/y`, undefined, 'DIR/x DIR/y'],
])('with %j, the body %j and the arguments %j give %j', async (fields, body, args, filled) => {
  const shelf = useShelf();
  shelf.put(`${HOME}/a`, fields, body);
  const [skill] = (await shelf.look()).skills;
  expect(skillBody(skill, args)).toBe(filled.replaceAll('DIR', skill.folder));
});

describe("a task's skills", () => {
  test.each(['always: y', 'metadata: "{\\"always\\": true}"'])(
    'include one with %s, though none is named',
    async (field) => {
      const shelf = useShelf();
      shelf.put(`${HOME}/style`, field);
      expect(await skillsForTask(shelf.caller)).toMatchObject([{ name: 'style' }]);
    },
  );

  test('are the named ones and the eligible always ones, each once', async () => {
    const shelf = useShelf();
    shelf.put(`${HOME}/review`);
    shelf.put(`${HOME}/style`, 'always: true');
    shelf.put(`${HOME}/hub`, 'always: true\nrequires: bin:gh');
    shelf.put(`${HOME}/claw`, 'metadata: {openclaw: {always: true}}');
    const given = (...names) => skillsForTask(shelf.caller, undefined, names);
    const style = { name: 'style', folder: shelf.at(`${HOME}/style`), body: 'Do style.' };
    expect(await given()).toEqual([style]);
    expect(await given('review', 'style')).toMatchObject([{ name: 'review' }, style]);
    await expect(given('reveiw')).rejects.toMatchObject({
      code: 'skill_not_found',
      message: expect.stringContaining('review?'),
    });
    await expect(given('hub')).rejects.toMatchObject({
      code: 'unsupported',
      message: expect.stringContaining('bin:gh'),
    });
  });
});

describe('copying', () => {
  test("takes a skill's own files only, and replaces a copy only when forced", async () => {
    const shelf = useShelf();
    shelf.put('home/src/a');
    shelf.write('home/src/a/scripts/run.sh', 'true', 0o755);
    shelf.write('home/private', 'x');
    shelf.link('home/src/a/outside', 'home/private');
    const copy = (force?) => copySkills({ ...shelf.caller, from: '~/src', to: 'out', force });
    expect(await copy()).toMatchObject({
      copied: [{ name: 'a' }],
      problems: [{ file: shelf.at('home/src/a/outside') }],
    });
    expect(statSync(shelf.at('project/out/a/scripts/run.sh')).mode & 0o100).toBe(0o100);
    const edited = shelf.put('project/out/a', '', 'Mine');
    expect(await copy()).toMatchObject({ copied: [], skipped: [{ name: 'a' }] });
    expect(readFileSync(edited, 'utf8')).toContain('Mine');
    await copy(true);
    expect(readFileSync(edited, 'utf8')).toContain('Do a.');
    expect(readdirSync(shelf.at('project/out'), { recursive: true }).sort()).toEqual([
      'a',
      'a/SKILL.md',
      'a/scripts',
      'a/scripts/run.sh',
    ]);
  });

  test('never deletes what is not the named skill', async () => {
    const shelf = useShelf();
    const kept = [
      shelf.write('project/.dispatch/skills/git/notes', 'x'),
      shelf.put('home/src/a'),
      shelf.put('project/.dispatch/skills/b/c'),
    ];
    shelf.put('project/.dispatch/skills/b');
    shelf.link('project/.dispatch/skills/a', 'home/src/a');
    shelf.link('project/.claude/skills', 'home/src');
    const remove = (name, agent?) => removeSkills(shelf.caller, { names: [name], agent });
    expect((await addSkills(shelf.caller, { names: ['git'], force: true })).skipped).toHaveLength(1);
    for (const name of ['git', '..']) await expect(remove(name)).rejects.toMatchObject({ code: 'skill_not_found' });
    await expect(remove('b')).rejects.toThrow('also delete the skill c');
    await expect(remove('a', 'claude')).rejects.toMatchObject({ code: 'permission_denied' });
    await remove('a');
    expect(existsSync(shelf.at('project/.dispatch/skills/a'))).toBe(false);
    expect(kept.filter(existsSync)).toEqual(kept);
  });
});

test('the command adds, lists, finds, shows, locates, checks and removes a skill', async () => {
  const shelf = useShelf();
  shelf.put('home/src/zoo', 'description: Feed zebras', 'Feed $ARGUMENTS');
  const out = async (...args) => (await shelf.cli(['skills', ...args])).stdout;
  const folder = shelf.at('home/.claude/skills/zoo');
  expect(await out('add', '--from', '~/src', '--global', '--agent', 'claude')).toBe(`copied  zoo  ${folder}\n`);
  expect(await out('list')).toMatch(/^zoo +Feed zebras$/m);
  expect(JSON.parse(await out('find', 'feeding', 'zebra', '--json')).data.skills[0].uri).toBe('skill://zoo/SKILL.md');
  expect(await out('show', 'zoo', 'Marty')).toBe('Feed Marty\n');
  expect(await out('where', 'zoo')).toBe(`${folder}/SKILL.md\n`);
  expect((await shelf.cli(['skills', 'check'])).code).toBe(0);
  const broken = shelf.write(`${HOME}/bad/SKILL.md`, 'Nothing');
  expect(await shelf.cli(['skills', 'check'])).toMatchObject({ code: 1, stdout: expect.stringContaining(broken) });
  await out('remove', 'zoo', '--global', '--agent', 'claude');
  expect(existsSync(folder)).toBe(false);
});
