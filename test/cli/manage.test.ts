import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installerOf } from '../../src/setup/install-agent.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

test('an added agent runs from any directory, is shown without its secrets, and can be removed', async () => {
  const machine = useMachine();
  const path = writeFile(join(machine.project, 'agent.sh'), '#!/bin/sh\necho "$@"\n', 0o755);
  const add = ['agents', 'add', 'mine', '--kind', 'command', '--env', '{"MY_KEY":"hush"}', '--', './agent.sh', '--hi'];
  expect((await machine.cli(['agents', 'add', 'mine', './agent.sh'])).stderr).toContain('has no kind');
  expect((await machine.cli(add)).code).toBe(0);
  expect((await machine.cli(add)).stderr).toContain('--force');
  expect((await machine.cli(['run', 'x'], { cwd: machine.root })).stdout).toBe('--hi\n');
  expect((await machine.cli(['agents'])).stdout).toMatch(/^mine \(default\) +installed/m);
  expect((await machine.cli(['agents', 'show', 'mine', '--json'])).json().data).toMatchObject({
    path,
    capabilities: { read_only: 'unsupported', model: 'supported' },
    config: { env: { MY_KEY: '[redacted]' } },
  });
  expect((await machine.cli(['agents', 'remove', 'mine'])).code).toBe(0);
  expect((await machine.cli(['agents', 'remove', 'mine'])).code).toBe(3);
});

test('install and update show the official command, and run it only with consent', async () => {
  const machine = useMachine();
  const log = join(machine.home, 'npm.log');
  const codex = join(machine.bin, 'codex');
  const npm = `echo "$@" >> ${log}; echo added; printf '#!/bin/sh\\necho 9.9.9\\n' > ${codex}; chmod +x ${codex}`;
  const install = (flags, input) => machine.cli(['agents', 'install', 'codex', ...flags], { input });
  expect((await install(['--yes'])).stderr).toContain('npm is not on PATH');
  writeFile(join(machine.bin, 'npm'), `#!/bin/sh\n${npm}\n`, 0o755);

  expect((await install(['--dry-run', '--yes'])).stdout).toBe('npm install -g @openai/codex\n');
  expect(await install([], 'n\n')).toMatchObject({ code: 1, stderr: expect.stringContaining('[y/N]') });
  expect((await install([])).code).toBe(1);
  expect((await machine.cli(['agents', 'update', 'codex', '--yes'])).code).toBe(4);
  expect(existsSync(log)).toBe(false);

  expect((await install([], 'y\n')).stdout).toContain('codex: installed, 9.9.9');
  const updated = await machine.cli(['agents', 'update', 'codex', '--yes', '--json']);
  expect(updated.json().data).toMatchObject({ ran: true, warnings: [expect.stringContaining('second copy')] });
  expect(readFileSync(log, 'utf8')).toBe('install -g @openai/codex\ninstall -g @openai/codex@latest\n');

  writeFile(join(machine.bin, 'npm'), '#!/bin/sh\nexit 9\n', 0o755);
  expect((await install(['--yes'])).stderr).toContain('exited with code 9');
  expect(() => installerOf(machine, { command: 'echo hello | sh' })).toThrow('needs a shell');
});

test('config sets, gets, checks and unsets a setting', async () => {
  const machine = useMachine();
  const config = (...args) => machine.cli(['config', ...args]);
  expect((await config('set', 'default', 'nobody', '--scope', 'project')).stderr).toContain('no agent');
  expect((await config('get', 'default')).stdout).toBe('nobody\n');
  expect((await config('get', 'default', '--scope', 'user')).code).toBe(1);
  expect((await config('validate')).code).toBe(7);
  await config('unset', 'default', '--scope', 'project');
  expect((await config('validate')).code).toBe(0);
  expect((await config()).json()).toMatchObject({ max_permission: 'auto', agent_paths: [] });
  expect((await config('schema')).json().properties.max_permission.enum).toContain('danger');
});

test('doctor finds each problem, and says how to mend it', async () => {
  const machine = useMachine();
  async function doctor() {
    const { code, json } = await machine.cli(['doctor', '--json']);
    const { checks } = json().data;
    return { code, checks, faults: checks.filter(({ status }) => status === 'fail' || status === 'warn') };
  }
  const fault = (check, hint) => ({ check, hint: expect.stringContaining(hint) });
  expect(await doctor()).toMatchObject({ code: 1, faults: [fault('agents', 'npm install')] });

  machine.script('worker', 'cat');
  await machine.cli(['mcp', 'setup']);
  const healthy = await doctor();
  expect(healthy).toMatchObject({ code: 0, faults: [] });
  expect(healthy.checks).toContainEqual(expect.objectContaining({ check: 'hosts', status: 'ok' }));

  rmSync(join(machine.bin, 'git'));
  machine.configure({ aliases: { lost: { agent: 'nobody' } } });
  machine.script('codex', 'exit 1', { kind: 'codex' });
  const moved = { mcpServers: { dispatch: { command: 'node', args: [join(machine.root, 'moved.js')] } } };
  writeFile(join(machine.project, '.mcp.json'), JSON.stringify(moved));
  expect((await doctor()).faults).toMatchObject([
    fault('git', 'Install git'),
    fault('config', 'dispatch config'),
    { ...fault('agents', 'to see why'), status: 'warn' },
    fault('hosts', 'mcp setup'),
  ]);
});
