import { appendFileSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { useMachine } from '../support/harness.ts';
import { serve } from '../support/http.ts';
import { addRealAgent } from '../support/real-agents.mjs';
import { writeFile } from '../support/sandbox.mjs';
import { startModel } from '../support/scripted-model.mjs';
import { WORKERS } from '../support/workers.ts';
import { useBrowser } from './browser.ts';

const openBoard = useBrowser();
const run = async (machine, ...args) => (await machine.cli(['run', '--json', '--wait', ...args])).json().data;

test('a person starts a task on a real agent, answers, denies, allows, reads its diff and applies it', async ({
  onTestFinished,
}) => {
  const machine = useMachine({ sandbox: 'off' });
  const model = await startModel();
  onTestFinished(() => model.close());
  const claude = addRealAgent(machine, 'claude', model.url);
  model.script([
    { text: 'Looking first.', ...claude.ask('Which colour?', ['red', 'blue']) },
    claude.shell('rm -r build'),
    claude.shell('echo blue > colour.txt'),
    { text: 'Painted it.' },
  ]);
  machine.git('init');
  const { page, button, see } = await openBoard(machine);
  await see('No tasks yet');
  await page.keyboard.press('n');
  await page.getByLabel('What should the worker do?').fill('Paint the shed');
  await page.getByLabel('git worktree').check();
  await page.getByLabel('Check', { exact: true }).fill('test -f colour.txt');
  await button('Start task').click();

  await see('Looking first.');
  await expect.poll(() => page.title()).toBe('(1) dispatch');
  await button('blue').click();
  await page.getByLabel('Reason to deny').fill('keep the build');
  await button('Deny').click();
  await page.locator('footer pre', { hasText: 'colour.txt' }).waitFor();
  await button('Allow').click();
  await see('Check passed');
  expect(JSON.stringify(model.requests.at(-1).body.messages)).toMatch(/blue.*keep the build/s);
  expect(await page.locator('details[open]').count()).toBe(0);
  await page.locator('summary', { hasText: 'rm -r build' }).click();
  await page.locator('details pre', { hasText: 'keep the build' }).waitFor();

  await button('Changes (1)').click();
  await see('+blue');
  await button('Apply').click();
  await see('These changes are in your working tree.');
  expect(readFileSync(join(machine.project, 'colour.txt'), 'utf8')).toBe('blue\n');
  await page.getByRole('link', { name: 'Spending' }).click();
  expect(await page.locator('.chart rect').textContent()).toMatch(/claude: \$0\.\d+ reported/);
});

test('markup in a title, a question and a result shows as text, and tasks that need the user come first', async () => {
  const markup = '<img src=x onerror=alert(1)><b>bold</b>';
  const machine = useMachine();
  machine.script('asker', WORKERS.asker.replace('Which colour?', markup));
  machine.script('echo', WORKERS.echo);
  await run(machine, '--agent', 'asker', '--title', markup, 'go');
  await run(machine, '--agent', 'echo', 'newer');
  const { page, see } = await openBoard(machine, { viewport: { width: 375, height: 700 } });
  await see('newer');
  expect(await page.locator('.row-title').allTextContents()).toEqual([markup, 'newer']);
  await page.keyboard.press('j');
  await page.getByLabel('Your answer').fill(markup);
  expect(await page.locator('footer .text').textContent()).toBe(markup);
  await page.keyboard.press('Control+Enter');
  await see(`colour: ${markup}`);
  expect(await page.locator('h1').textContent()).toBe(markup);
  expect(await page.locator('main img, main b, nav img, nav b').count()).toBe(0);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
});

test('the page recovers after a restart of the server, and steers, cancels and resumes', async () => {
  const machine = useMachine();
  machine.script('gated', WORKERS.gated);
  await machine.cli(['run', '--detach', 'long job']);
  const { page, server, button, see } = await openBoard(machine);
  await page.getByRole('link', { name: 'long job' }).click();
  await page.getByLabel('Message').fill('go left');
  await server.stop('SIGKILL');
  await see('Reconnecting');
  await button('Steer').click();
  await see('The server cannot be reached.');
  await serve(machine, { port: server.port });
  await button('Steer').click();
  await page.getByRole('log').getByText('go left').waitFor();
  await button('Cancel task').click();
  await button('Resume').waitFor();
  writeFile(join(machine.project, 'go'), '');
  await button('Resume').click();
  await page.getByRole('region', { name: 'Finished' }).getByText('completed').waitFor();
  expect(await page.locator('.said:not(.own) .text').textContent()).toContain('go left');
});

test('without the token the page shows no task, and a link signs in only once', async () => {
  const machine = useMachine();
  machine.script('echo', WORKERS.echo);
  await run(machine, 'private words');
  const { page, server, link, see } = await openBoard(machine);
  await see('private words');
  expect(link).not.toContain(server.token);
  const second = await page.context().newPage();
  await second.goto(link);
  await second.getByText('This board needs its token').waitFor();
  await second.getByLabel('Token').fill('dummy-wrong');
  await second.keyboard.press('Enter');
  await second.getByText('The server refused that token.').waitFor();
  await second.getByLabel('Token').fill(server.token);
  await second.keyboard.press('Enter');
  await second.getByText('private words').waitFor();
});

test('with 1,000 tasks and 10,000 events the page holds a bounded part, and reaches the rest', async () => {
  const machine = useMachine();
  machine.script('echo', WORKERS.echo);
  const { task_id } = await run(machine, 'the long one');
  const record = readFileSync(machine.taskPath(task_id, 'task.json'), 'utf8');
  for (let at = 1; at < 1000; at++) {
    writeFile(
      machine.taskPath(`a${String(at).padStart(4, '0')}`, 'task.json'),
      record.replace('the long one', `old task ${at}`),
    );
  }
  const { seq: last, at } = machine.events(task_id).at(-1);
  const line = (number) => `${JSON.stringify({ seq: last + number, at, type: 'message', text: `step ${number}` })}\n`;
  appendFileSync(
    machine.taskPath(task_id, 'events.jsonl'),
    Array.from({ length: 10_000 }, (_, at) => line(at + 1)).join(''),
  );
  const { page, see } = await openBoard(machine);
  await see('Finished 1000');
  await page.getByRole('link', { name: 'the long one' }).click();
  await see('step 10000');
  expect(await page.locator('*').count()).toBeLessThan(2000);
  await page.getByRole('button', { name: 'Show earlier' }).click();
  await see('step 9401');
  await page.keyboard.press('/');
  await page.keyboard.type('old 777');
  await expect.poll(() => page.locator('.row-title').allTextContents()).toEqual(['old task 777']);
});

test("a new task keeps its alias's permission and mode, unless the form names others", async () => {
  const machine = useMachine({
    max_permission: 'danger',
    aliases: { bold: { agent: 'echo', permission: 'danger', mode: 'plan' } },
  });
  machine.script('echo', WORKERS.echo);
  const { page, button, see } = await openBoard(machine);
  async function start(chosen) {
    await page.getByRole('link', { name: 'New task' }).click();
    await page.getByLabel('What should the worker do?').fill('Paint the shed');
    for (const [name, value] of Object.entries(chosen)) await page.locator(`[name=${name}]`).selectOption(value);
    await button('Start task').click();
    await see('Transcript');
    return machine.grant(page.url().split('/').at(-1));
  }
  expect(await start({ agent: 'bold' })).toMatchObject({ permission: 'danger', mode: 'plan' });
  const named = { permission: 'auto', mode: 'direct' };
  expect(await start({ agent: 'bold', ...named })).toMatchObject(named);
});

test('news of a task takes the focus from no field, and ages move on without news', async () => {
  const machine = useMachine();
  machine.script('echo', WORKERS.echo);
  await run(machine, 'first');
  const { page, see } = await openBoard(machine);
  await see('just now');
  await page.clock.install();
  await page.reload();
  await page.getByRole('link', { name: 'New task' }).click();
  await page.getByLabel('Check', { exact: true }).waitFor();
  await page.keyboard.press('Escape');
  await page.keyboard.press('/');
  await run(machine, 'second');
  await see('Finished 2');
  expect(await page.evaluate(() => document.activeElement.id)).toBe('filter');
  await page.clock.fastForward('02:30:00');
  await see('2h ago');
});

test('many tabs that nobody sees leave the one in front its connections', async () => {
  const machine = useMachine();
  machine.script('asker', WORKERS.asker);
  await run(machine, 'paint');
  const { page, server, see } = await openBoard(machine);
  const hidden = [];
  for (let count = 0; count < 5; count++) {
    const tab = await page.context().newPage();
    await tab.addInitScript((token) => sessionStorage.setItem('token', token), server.token);
    await tab.goto(server.origin);
    await tab.getByText('Which colour?').waitFor();
    await tab.evaluate(() => {
      Object.defineProperty(document, 'hidden', { value: true });
      document.dispatchEvent(new Event('visibilitychange', { bubbles: true }));
    });
    hidden.push(tab);
  }
  const counting = async () =>
    (await Promise.all(hidden.map((tab) => tab.title()))).filter((title) => title !== 'dispatch');
  await expect.poll(counting).toEqual(['(1) dispatch']);
  await page.getByRole('link', { name: 'paint' }).click();
  await page.getByLabel('Your answer').fill('teal');
  await page.keyboard.press('Control+Enter');
  await see('colour: teal');
  await expect.poll(counting).toEqual([]);
});

test('the list says why it stands still, and goes on once the cause has passed', async () => {
  const machine = useMachine();
  machine.script('echo', WORKERS.echo);
  await run(machine, 'first');
  const { page, see } = await openBoard(machine);
  await see('first');
  renameSync(machine.project, `${machine.project}-away`);
  await page.reload();
  await see('does not exist');
  renameSync(`${machine.project}-away`, machine.project);
  await see('first');
});

test('a review hides nothing: the end of a long result, a line with a carriage return, an inner repository', async () => {
  const machine = useMachine();
  machine.git('init');
  machine.script(
    'painter',
    String.raw`printf 'blue\rindex a..b and red\n' > wall.txt; git init -q inner; git -C inner commit -q --allow-empty -m a
awk 'BEGIN { while (n++ < 20000) print "coat", n }'`,
  );
  await run(machine, '--worktree', 'paint');
  const { page, see } = await openBoard(machine);
  await page.getByRole('link', { name: 'paint' }).click();
  await page.getByText('The whole result').click();
  await see('coat 20000');
  await page.getByRole('button', { name: 'Changes' }).click();
  await see('and red');
  await see('not applied: inner');
});
