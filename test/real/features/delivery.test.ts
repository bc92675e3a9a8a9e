import { expect, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { installWorkspace } from '../npm-workspace.ts';
import { useAgent, useWorker } from '../shared-worker.ts';

const INDEX = 'packages/answer/index.js';

test('three agents work on an npm project with no config, two conflict, and all three end as commits', async () => {
  const claude = await useWorker('claude');
  const { machine, inProject, content } = claude;
  const [codex, pi] = [await useAgent(machine, 'codex'), await useAgent(machine, 'pi')];
  installWorkspace(machine);
  writeFile(inProject(INDEX), 'module.exports = 42;\n');
  machine.git('commit', '-qam', 'Mend the answer');
  writeFile(inProject('notes.txt'), 'not for any commit\n');
  const rewrite = (text) => `echo '${text}' > ${INDEX} && npm test 2>&1 | tail -3`;
  claude.model.script([
    claude.agent.shell(`${rewrite('module.exports = 6 * 7;')} && git commit -am "Multiply"`),
    { text: 'Done.' },
  ]);
  codex.model.script([
    codex.agent.shell(rewrite('module.exports = 42; // the answer')),
    { text: 'Done.' },
    codex.agent.shell(`git status --short; cat ${INDEX}`),
    codex.agent.shell(`${rewrite('module.exports = 6 * 7; // the answer')} && git commit -qam "Resolve the conflict"`),
    { text: 'Resolved.' },
  ]);
  pi.model.script([pi.agent.write('README.md', '# Answer\n'), { text: 'Done.' }]);

  const cli = async (...args) => (await machine.cli([...args, '--json'])).json();
  const jobs = { claude: 'Compute the answer', codex: 'Explain the answer', pi: 'Write a readme' };
  const run = ([agent, prompt]) => cli('run', prompt, '--agent', agent, '--worktree', '--verify', 'npm test', '--wait');
  const tasks = (await Promise.all(Object.entries(jobs).map(run))).map(({ data }) => data);
  expect(tasks).toMatchObject(
    Array(3).fill({ status: 'completed', verify: { ok: true, attempt: 1 }, delivery: 'pending' }),
  );
  const [first, second, third] = tasks.map(({ task_id }) => task_id);

  expect((await cli('apply', first, 'commit')).data.delivery).toBe('committed');
  const { error } = await cli('apply', second, 'commit');
  expect(error.code).toBe('conflict');
  expect((await cli(.../\(dispatch (.*?)\)/.exec(error.hint)[1].split(' '))).data.conflicts).toEqual([INDEX]);
  expect((await cli('wait', second)).data.tasks).toMatchObject([{ result: 'Resolved.', verify: { ok: true } }]);
  expect(['Explain the answer', '<<<<<<< this task'].map(codex.timesHeard)).toEqual([1, 1]);
  for (const id of [second, third]) expect((await cli('apply', id, 'commit')).data.delivery).toBe('committed');

  expect(machine.git('log', '--format=%an: %s', '--name-only', '-3').split(/\n+/)).toEqual([
    'test: Write a readme',
    'README.md',
    'test: Explain the answer',
    INDEX,
    'test: Multiply',
    INDEX,
    '',
  ]);
  expect([content(INDEX), machine.git('status', '--short')]).toEqual([
    'module.exports = 6 * 7; // the answer\n',
    '?? notes.txt\n',
  ]);
  expect((await cli('prune', '--older-than', '0s')).data).toMatchObject({ removed: { length: 3 }, kept: [] });
});

test("revert undoes what Claude Code's unasked commands did in place, while its agent is still warm", async () => {
  const { machine, model, agent, host, run, inProject, content } = await useWorker('claude', {
    settings: { keep_warm_seconds: 200 },
  });
  installWorkspace(machine);
  writeFile(inProject('notes.txt'), 'mine\n');
  writeFile(inProject(INDEX), 'module.exports = 40;\n');
  const before = machine.git('status', '--short');
  model.script([agent.shell(`rm notes.txt package.json; echo 1 > ${INDEX}; echo new > new.txt`), { text: 'Tidied.' }]);
  const { task_id, status } = await run('Tidy up');
  expect([status, content('notes.txt')]).toEqual(['completed', undefined]);
  await host.call('apply', { task_id, action: 'revert' });
  expect([machine.git('status', '--short'), content('notes.txt'), content(INDEX)]).toEqual([
    before,
    'mine\n',
    'module.exports = 40;\n',
  ]);
});

test("discard keeps a stash that the worker left in the sandbox's repository", async () => {
  const { machine, model, agent, host, run } = await useWorker('pi');
  machine.git('commit', '--allow-empty', '-m', 'Start');
  model.script([agent.shell('echo idea > idea.txt && git add -A && git stash -q'), { text: 'Put aside.' }]);
  const { task_id } = await run('Try it', { worktree: true });
  const { kept_in, warnings } = await host.call('apply', { task_id, action: 'discard' });
  expect(warnings).toEqual([expect.stringContaining('a stash')]);
  machine.git('fetch', `${kept_in}/private.bundle`, 'refs/stash');
  expect(machine.git('show', 'FETCH_HEAD:idea.txt')).toBe('idea\n');
});
