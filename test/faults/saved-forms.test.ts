// Files as editors, word processors and Windows save them.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load.ts';
import { parseChecklist } from '../../src/core/checklist.ts';
import { projectPaths } from '../../src/system/project-paths.ts';
import { readUserText } from '../../src/system/user-text.ts';
import { writeFile } from '../support/sandbox.mjs';
import { useProject } from './project.ts';

const utf16 = (text) => Buffer.from(text, 'utf16le');
const FORMS = {
  'a byte-order mark': (text) => `\uFEFF${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'CRLF converted twice': (text) => text.replaceAll('\n', '\r\r\n'),
  'UTF-16': (text) => utf16(`\uFEFF${text}`),
  'UTF-16 with no mark': utf16,
  'big-endian UTF-16': (text) => utf16(`\uFEFF${text}`).swap16(),
  'Windows-1252': (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1'),
};

test.each(Object.entries(FORMS))('a prompt and a config saved with %s read as the clean ones', (_form, save) => {
  const { put, home, project, env } = useProject();
  const prompt = '# Café\n\nIt costs 5 €.\n';
  expect(readUserText(put('prompt.md', save(prompt)), 1000)).toBe(prompt);
  writeFile(join(home, '.dispatch', 'config.json'), save('// mine\n{\n  "allow": ["café €",], /* end */\n}\n'));
  expect(loadConfig(projectPaths(project, env), env)).toMatchObject({ allow: ['café €'], warnings: [] });
});

test.each([
  '* [X] one\n* [ ] two',
  '1. [x] one\n2) [] two',
  '1.1 [x] one\n1.2. [ ] two',
  '\t+ [x]one\n    -[ ] two',
  '• [ x ] one\n– [\u00a0]\u00a0two',
  '- \\[x\\] one\n- \\[ \\] two',
  '☑\uFE0F one\n☐ two',
  '> - [✔] one\n> - [~] two',
  '```sh``` is inline\n- [x] one\n- [ ] two',
  '````md\n```\n- [ ] example\n```\n````\n- [x] one\n- [ ] two',
  '- [x](http://link)\n[x]: http://link\n[], a list\n- [x] one\n- [ ] two',
])('the checklist %j has one step done and one open', (text) => {
  expect(parseChecklist(text)).toEqual([
    { text: 'one', state: 'done' },
    { text: 'two', state: 'open' },
  ]);
});

test('paths may hold spaces, accents and ~, and a plan from Windows is tracked', async () => {
  const { run, home, cli } = useProject('pwd');
  writeFile(join(home, 'mes tâches', 'Plan.md'), utf16('\uFEFF* [X] une\r\n* [ ] deuxième\r\n'));
  expect(await run({ prompt: undefined, from: '~/mes tâches/Plan.md', cwd: '~/mes tâches/' })).toMatchObject({
    result: `${home}/mes tâches\n`,
    plan: { done: 1, total: 2, current: 'deuxième' },
  });
  const { task_id } = (await cli(['run', 'go', '--json', '--root=~/mon dépôt'])).json().data;
  expect(existsSync(join(home, 'mon dépôt', 'tasks', task_id))).toBe(true);
});

test('a file that is no text is refused with the cause', async () => {
  const { run, put } = useProject();
  const from = put('plan.docx', Buffer.from('PK\x03\x04\x14\0\0\0\x08\0binary', 'latin1'));
  await expect(run({ prompt: undefined, from })).rejects.toMatchObject({ hint: 'Save it as UTF-8 text.' });
});

test.each([
  ['GBK', 'd0deb8b4b2e2cad4'],
  ['Shift JIS', '82b182f182c982bf82cd'],
  ['Windows-1251', 'e8f1eff0e0e2fc20e820f2e5f1f2'],
])('text in %s is refused with its line, and never read as Western', (_page, hex) => {
  const path = useProject().put('prompt.md', Buffer.concat([Buffer.from('# Task\n'), Buffer.from(hex, 'hex')]));
  expect(() => readUserText(path, 1000)).toThrow('line 2 is in another code page');
});
