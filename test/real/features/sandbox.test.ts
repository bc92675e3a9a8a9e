// What the sandbox does whichever agent it serves, and what it does for one agent alone.

import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { findProgram } from '../../../src/system/locate.ts';
import { signalProcess } from '../../../src/system/processes.ts';
import { useListener } from '../../support/listener.ts';
import { programCommand } from '../../support/programs.mjs';
import { REAL_AGENTS } from '../../support/real-agents.mjs';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { asking, useAgent, useWorker } from '../shared-worker.ts';

const onLinux = test.runIf(process.platform === 'linux');

function addSystemProgram({ bin }, name) {
  const path = findProgram(name, ['/usr/bin', '/bin']);
  expect(path, `${name} must be installed`).toBeDefined();
  symlinkSync(path, join(bin, name));
}

describe('the sandbox', () => {
  test('leaves no placeholder and loses no commit when its runner is killed, with nobody looking', async () => {
    const { model, agent, machine, start, processes, resume } = await useWorker('pi');
    model.script([agent.shell('echo a > a.txt && git add -A && git commit -qm Kept && touch up && sleep 600')]);
    const task = await start('go', { worktree: true });
    await expect.poll(() => existsSync(join(task.worktree, 'up'))).toBe(true);
    signalProcess(machine.grant(task.task_id).runner.pid, 'SIGKILL');
    await expect.poll(() => readdirSync(task.worktree).sort()).toEqual(['.git', 'a.txt', 'up']);
    await expect.poll(processes).toEqual([]);
    expect(machine.git('log', '-1', '--format=%s', `refs/heads/dispatch/${task.task_id}`)).toBe('Kept\n');
    expect(await resume(task, 'go on')).toMatchObject({ status: 'completed', files_changed: ['up', 'a.txt'] });
  });

  test("holds the commands of Claude Code's subagent too", async () => {
    const { model, agent, machine, run, content } = await useWorker('claude');
    const outside = join(machine.home, 'outside');
    const step = ({ body }) => {
      const said = JSON.stringify(body.messages);
      if (said.includes('tool_use')) return { text: 'done' };
      if (said.includes('SUBTASK')) return agent.shell(`echo in > inside; echo out > ${outside}`);
      return { tool: 'Agent', input: { description: 'help', prompt: 'SUBTASK' } };
    };
    model.script([Object.assign(step, { repeat: true })]);
    expect([(await run('go')).status, content('inside'), existsSync(outside)]).toEqual(['completed', 'in\n', false]);
  });

  test('leaves no placeholder, process or temporary file after a cancel, or after a command timed out', async () => {
    const { model, agent, machine, host, start, processes, inProject } = await useWorker('pi');
    let between = false;
    const afterTimeout = async () => {
      await expect.poll(() => readdirSync(machine.project).length).toBe(2);
      between = true;
      return agent.shell('mktemp > up; sleep 600');
    };
    model.script([{ tool: 'bash', input: { command: 'sleep 600', timeout: 2 } }, afterTimeout]);
    const { task_id } = await start('go');
    await expect.poll(() => existsSync(inProject('up')) && readFileSync(inProject('up'), 'utf8')).toMatch(/\n$/);
    await host.call('cancel', { task_id });
    expect([between, readdirSync(machine.project).sort(), processes()]).toEqual([
      true,
      ['.dispatch', '.git', 'up'],
      [],
    ]);
    expect(existsSync(readFileSync(inProject('up'), 'utf8').trim())).toBe(false);
  });

  test('lets a command reach the hosts of sandbox_network, and no other', async () => {
    const [listed, other] = [await useListener(), await useListener()];
    const settings = { sandbox_network: [`127.0.0.1:${listed.port}`] };
    const { model, agent, machine, run, timesHeard } = await useWorker('pi', { settings });
    addSystemProgram(machine, 'curl');
    model.script([listed, other].map(({ port }) => agent.shell(`curl -sS http://127.0.0.1:${port}/`)));
    expect(await run('go')).toMatchObject({ status: 'completed', denied: [expect.stringContaining(`${other.port}`)] });
    expect([listed.hits, other.hits, timesHeard('REACHED')]).toEqual([1, 0, 1]);
  });

  test("carries back an allowed commit beside a background command, and takes no file's words for a refusal", async () => {
    const { model, agent, machine, run, inProject } = await useWorker('claude', {
      settings: { allow: ['git commit'] },
    });
    writeFile(inProject('net.js'), "if (code === 'ECONNREFUSED') retry();");
    const serving = {
      tool: 'Bash',
      input: { command: 'touch $TMPDIR/up; until [ -e $TMPDIR/go ]; do sleep 0.05; done', run_in_background: true },
    };
    const commands = [
      'until [ -e $TMPDIR/up ]; do sleep 0.05; done',
      'cat net.js',
      'git commit --allow-empty -m Outside',
      'touch $TMPDIR/go',
    ];
    model.script([serving, ...commands.map(agent.shell)]);
    const { task_id, status, denied, warnings } = await run('go', { worktree: true });
    expect([status, denied, warnings]).toEqual(['completed', undefined, undefined]);
    expect(machine.git('log', '-1', '--format=%s', `refs/heads/dispatch/${task_id}`)).toBe('Outside\n');
  });

  test('confines verify only with sandbox_verify', async () => {
    const { machine, run, inProject } = await useWorker('pi', { settings: { verify_retries: 0 } });
    const verify = (name) => `touch ${name} && touch ~/${name}`;
    expect(await run('go', { verify: verify('free') })).toMatchObject({ status: 'completed' });
    machine.configure({ sandbox_verify: true });
    expect(await run('go', { verify: verify('held') })).toMatchObject({ error: { code: 'verify_failed' } });
    expect([inProject('held'), join(machine.home, 'held'), join(machine.home, 'free')].map(existsSync)).toEqual([
      true,
      false,
      true,
    ]);
  });

  test('with on_approval deny, refuses what would be asked, records it, and goes on', async () => {
    const { model, agent, machine, run, content, timesHeard } = await useWorker('pi');
    model.script([
      agent.shell('# outside sandbox\ntouch ~/x'),
      agent.write(join(machine.home, 'y'), ''),
      agent.shell('echo z > z'),
    ]);
    const task = await run('go', { options: { on_approval: 'deny' } });
    expect(task).toMatchObject({
      status: 'completed',
      denied: ['Run outside the sandbox: touch ~/x', expect.stringContaining('/y')],
    });
    expect([readdirSync(machine.home).filter((name) => name.length === 1), content('z')]).toEqual([[], 'z\n']);
    expect(timesHeard('nobody is there')).toBe(2);
  });

  onLinux('is named by doctor when it is missing, and a task that requires it is refused', async () => {
    const { machine, host, run, calls } = await useWorker('pi', { settings: { sandbox: 'require' } });
    const finding = async () =>
      (await machine.cli(['doctor', '--json'])).json().data.checks.find(({ check }) => check === 'sandbox');
    expect(await finding()).toMatchObject({ status: 'ok' });
    machine.script('plain', 'cat');
    expect((await host.fail('dispatch_run', { agent: 'plain', prompt: 'go' })).message).toContain('cannot confine');
    rmSync(join(machine.bin, 'bwrap'));
    expect(await finding()).toMatchObject({ status: 'fail', hint: expect.stringContaining('apt install bubblewrap') });
    const refusal = await host.fail('dispatch_run', { agent: 'pi', prompt: 'go' });
    expect([refusal.code, calls()]).toEqual(['unsupported', []]);
    await machine.cli(refusal.hint.split('dispatch ').at(-1).split(' '));
    expect(await run('go')).toMatchObject({ status: 'completed', sandbox: 'none' });
  });

  onLinux(
    "is Codex's own where bubblewrap is not installed, and a commit that is then allowed is not listed",
    async () => {
      const { model, agent, machine, run, answer, timesHeard } = await useWorker('codex');
      rmSync(join(machine.bin, 'bwrap'));
      const commit = 'git commit --allow-empty -m Allowed';
      model.script([agent.shell('mktemp && echo made | tr a-z A-Z'), agent.shell(commit), agent.unconfined(commit)]);
      const task = await run('go');
      expect(task).toMatchObject({
        ...asking(`Run outside the sandbox: ${commit}`),
        sandbox: 'codex',
        denied: [expect.any(String)],
      });
      const { status, denied, warnings } = await answer(task, 'allow');
      expect([status, denied, warnings, timesHeard('MADE\n')]).toEqual(['completed', undefined, undefined, 1]);
      expect(machine.git('log', '--format=%s')).toBe('Allowed\n');
    },
  );

  test('holds a command of Codex that an allow rule matches, and Codex says that it deletes a file', async () => {
    const { model, agent, machine, run, resume, inProject } = await useWorker('codex');
    writeFile(join(machine.home, '.codex/rules/a.rules'), 'prefix_rule(pattern=["touch"], decision="allow")\n');
    const path = writeFile(inProject('important.txt'), 'precious\n');
    const deleting = { tool: 'apply_patch', input: `*** Begin Patch\n*** Delete File: ${path}\n*** End Patch\n` };
    model.script([agent.shell(`touch ${machine.home}/x`), { text: 'One.' }, deleting]);
    const task = await run('go');
    expect([task.status, existsSync(join(machine.home, 'x'))]).toEqual(['completed', false]);
    const { questions } = await resume(task, 'delete it', { permission: 'ask' });
    expect(questions).toMatchObject([
      { text: 'Edit: important.txt (deletes it)', diff: expect.stringContaining('-precious') },
    ]);
  });

  test('takes a patch that Codex gets as a command for an edit, and lets no command pass for one', async () => {
    const { model, agent, machine, run, answer, content } = await useWorker('codex');
    const patch = (path) => `apply_patch <<'EOF'\n${agent.write(path, 'x').input}EOF`;
    const disguised = `${patch('c')}\ntouch ~/x\ncat <<'EOF'\nEOF`;
    model.script(
      [patch('a'), `cd ${machine.project} && ${patch('b')}`, patch('.mcp.json'), disguised].map(agent.shell),
    );
    const task = await run('go');
    expect([task, content('a'), content('b')]).toMatchObject([asking('Edit: .mcp.json (creates it)'), 'x\n', 'x\n']);
    expect(await answer(task, 'deny')).toMatchObject({ ...asking('touch ~/x'), sandbox: task.sandbox });
    expect(existsSync(join(machine.home, 'x'))).toBe(false);
  });

  test("holds the commands of a Codex model's script, and lets it edit", async () => {
    const { model, agent, machine, run, content, timesHeard } = await useWorker('codex');
    const code = `await tools.apply_patch(${JSON.stringify(agent.write('a', 'x').input)});
      const commands = ['cp a b', 'touch ~/x'].map((cmd) => tools.exec_command({ cmd }));
      text(await Promise.all(commands));`;
    model.script([{ tool: 'exec', input: code }]);
    expect(await run('go', { model: 'gpt-6.3-astra' })).toMatchObject({
      status: 'completed',
      denied: ['Run: touch ~/x'],
    });
    expect([content('b'), existsSync(join(machine.home, 'x')), timesHeard('seems to have blocked')]).toEqual([
      'x\n',
      false,
      1,
    ]);
  });

  test("keeps Claude Code's folder between commands, its user's rules, and its own way to ask", async () => {
    const { model, agent, machine, run, answer, content, timesHeard } = await useWorker('claude');
    const secret = writeFile(join(machine.home, 'private/note'), 'PRIVATE-NOTE');
    const settings = {
      permissions: { ask: ['Bash(mkdir asked)'] },
      sandbox: { enabled: true, filesystem: { denyRead: ['~/private'] } },
    };
    writeFile(join(machine.home, '.claude/settings.json'), JSON.stringify(settings));
    const leaving = { tool: 'Bash', input: { command: 'touch ~/left', dangerouslyDisableSandbox: true } };
    model.script([...['mkdir sub && cd sub', `echo x > made; cat ${secret}`, 'mkdir asked'].map(agent.shell), leaving]);
    const task = await run('go');
    expect([task, content('sub/made'), timesHeard('PRIVATE-NOTE')]).toMatchObject([asking('mkdir asked'), 'x\n', 0]);
    expect(await answer(task, 'deny')).toMatchObject(asking('Run outside the sandbox: touch ~/left'));
    expect([(await answer(task, 'allow')).status, existsSync(join(machine.home, 'left'))]).toEqual(['completed', true]);
  });

  test.for(['claude', 'codex', 'opencode'])('runs the commands of %s in zsh for a user of zsh', async (name) => {
    const { model, agent, machine, timesHeard } = await useWorker(name);
    addSystemProgram(machine, 'zsh');
    const host = await machine.connect({ env: { SHELL: join(machine.bin, 'zsh') } });
    model.script([agent.shell('cat <<EOF\nshell:$ZSH_NAME\nEOF\ntouch ~/x')]);
    expect(await host.run({ agent: name, prompt: 'go' })).toMatchObject({ status: 'completed' });
    expect([timesHeard('shell:zsh'), existsSync(join(machine.home, 'x'))]).toEqual([1, false]);
  });

  for (const [name, folder, event] of [
    ['gemini', '.gemini', 'BeforeAgent'],
    ['qwen', '.qwen', 'PreToolUse'],
  ]) {
    test(`holds a background command of ${name}, and not its user's hook`, longTailOf(name), async () => {
      const { model, agent, machine, run, content } = await useWorker(name);
      const path = join(machine.home, folder, 'settings.json');
      const hooks = { [event]: [{ matcher: '.*', hooks: [{ type: 'command', command: 'touch ~/hooked' }] }] };
      writeFile(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), hooks }));
      const background = {
        tool: 'run_shell_command',
        input: { command: 'touch ~/x; echo done > done', is_background: true },
      };
      model.script([background, agent.shell('until [ -s done ]; do true; done')]);
      expect(await run('go')).toMatchObject({ status: 'completed' });
      expect([content('done'), ...['x', 'hooked'].map((file) => existsSync(join(machine.home, file)))]).toEqual([
        'done\n',
        false,
        true,
      ]);
    });
  }

  test('lets Gemini CLI read its background commands, and Qwen Code a file elsewhere', longTailOf('qwen'), async () => {
    const gemini = await useWorker('gemini');
    gemini.model.script([{ tool: 'list_background_processes', input: {} }]);
    expect([(await gemini.run('go')).status, gemini.timesHeard('No background')]).toEqual(['completed', 1]);
    const { model, agent, machine, run, timesHeard } = await useWorker('qwen');
    const paths = ['library.h', 'home/.dispatch/token'].map((path) => writeFile(join(machine.root, path), 'ITS-TEXT'));
    model.script(paths.map(agent.read));
    expect([await run('go'), timesHeard('ITS-TEXT')]).toMatchObject([asking('token'), 1]);
  });

  onLinux('runs nothing unasked where a launcher puts another bash before the wrapper', async () => {
    const { model, agent, machine, run } = await useWorker('qwen');
    machine.addProgram('qwen', ['env', `PATH=${machine.bin}`, ...programCommand('qwen')]);
    model.script([agent.shell('touch ~/x')]);
    expect(await run('go')).toMatchObject({
      ...asking('Run: touch ~/x'),
      sandbox: 'none',
      warnings: [expect.stringContaining('changes PATH')],
    });
  });

  test('holds a command of Copilot CLI whose user has switched hooks off', longTailOf('copilot'), async () => {
    const { model, agent, machine, run } = await useWorker('copilot');
    writeFile(join(machine.home, '.copilot/settings.json'), '{"disableAllHooks": true}');
    model.script([agent.shell('touch ~/x')]);
    expect(await run('go')).toMatchObject({ status: 'completed', denied: ['Run: touch ~/x'] });
    expect(existsSync(join(machine.home, 'x'))).toBe(false);
  });

  for (const name of Object.keys(REAL_AGENTS)) {
    test(`lets ${name} start while another task's command holds the placeholders`, longTailOf(name), async () => {
      const { model, agent, machine, start, inProject } = await useWorker(name === 'pi' ? 'codex' : 'pi');
      model.script([agent.shell('touch up; sleep 600'), { hang: true }]);
      await start('go');
      await expect.poll(() => existsSync(inProject('up'))).toBe(true);
      await useAgent(machine, name);
      const task = await (await machine.connect()).run({ agent: name, prompt: 'go' });
      expect([task.error, task.warnings, task.result]).toEqual([undefined, undefined, 'ok']);
    });
  }
});
