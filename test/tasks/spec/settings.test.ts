import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runTask } from '../../../src/tasks/actions/run.ts';
import { fakeClaude } from '../../faults/fake-claude.mjs';
import { useProject } from '../../faults/project.ts';

describe("an mcp_config is left out while the task's rights forbid it", () => {
  /** The agent's result says whether it was given MCP servers. */
  function useServers(settings = {}) {
    const machine = useProject(undefined, settings);
    fakeClaude(
      machine,
      `await print(result(args.some((word) => word.includes('claude-mcp.json')) ? 'servers' : 'none'))`,
    );
    const mcp_config = machine.put('servers.json', JSON.stringify({ mcpServers: { db: { command: 'true' } } }));
    return { ...machine, options: { mcp_config } };
  }
  const leftOut = { result: 'none', warnings: expect.arrayContaining([expect.stringMatching(/mcp_config.*left out/)]) };

  test.each([
    ['a resume', { permission: 'read_only' }],
    ['a fork', { permission: 'read_only', fork: true }],
    ['an alias', { agent: 'reader' }],
  ])('after %s lowers them, until they are raised', async (_how, change) => {
    const { run, rested, dispatch, options } = useServers({ aliases: { reader: { permission: 'read_only' } } });
    const first = await run({ options });
    expect(first.result).toBe('servers');
    const lowered = await rested(await dispatch.resume({ task_id: first.task_id, message: 'look', ...change }));
    expect(lowered).toMatchObject({ permission: 'read_only', ...leftOut });
    const raised = await rested(await dispatch.resume({ task_id: lowered.task_id, message: 'do', permission: 'auto' }));
    expect(raised.result).toBe('servers');
  });

  test('after a fallback lowers them', async () => {
    const { run, options } = useServers({ aliases: { reader: { agent: 'claude', permission: 'read_only' } } });
    expect(await run({ agent: 'codex', fallback: ['reader'], options })).toMatchObject({ agent: 'claude', ...leftOut });
  });

  test('while the task drafts its approach', async () => {
    const { run, rested, dispatch, options } = useServers();
    const { task_id, questions } = await run({ mode: 'discuss', options });
    expect(questions[0].text).toBe('none');
    expect((await rested(await dispatch.answer({ task_id, message: 'go' }))).result).toBe('servers');
  });
});

test('a fork has every setting of its task, and none of its dependencies', async () => {
  const machine = useProject();
  const earlier = await machine.run();
  const settings = {
    tags: ['a'],
    model: 'm',
    verify: 'true',
    fallback: ['worker'],
    timeout_seconds: 60,
    env: { A: 'b' },
  };
  const more = { agent_args: ['-x'], options: { idle_timeout_seconds: 50 } };
  const { task_id } = await machine.run({ ...settings, ...more, after: [earlier.task_id] });
  const fork = await machine.dispatch.resume({ task_id, message: 'again', fork: true });
  const { after, ...grant } = machine.grant(fork.task_id);
  expect(grant).toMatchObject({ ...settings, ...more, forked_from: task_id, title: 'again' });
  expect(after).toBeUndefined();
});

describe('a repeated key returns the first task', () => {
  test.each([
    ['its prompt file', { from: 'job.md' }, 'job.md'],
    ['an attachment', { prompt: 'x', options: { attachments: ['job.md'] } }, 'job.md'],
    ['its directory', { prompt: 'x', cwd: 'sub' }, 'sub'],
    ['its agent', { prompt: 'x', agent: 'worker' }, '../home/.dispatch/config.json'],
  ])('though %s is gone', async (_what, input, path) => {
    const machine = useProject();
    machine.git('init');
    machine.put('job.md', 'the job');
    machine.put('sub/a', '');
    const first = await machine.rested(await machine.dispatch.run({ ...input, key: 'k' }));
    rmSync(join(machine.project, path), { recursive: true });
    expect(await machine.dispatch.run({ ...input, key: 'k' })).toMatchObject({
      task_id: first.task_id,
      status: 'completed',
    });
    await expect(machine.dispatch.run({ ...input, key: 'other' })).rejects.toThrow();
  });

  test('on the command line', async () => {
    const machine = useProject();
    const job = machine.put('job.md', 'the job');
    const run = async () => (await machine.cli(['run', '--from', 'job.md', '--key', 'k', '--wait', '--json'])).json();
    const first = await run();
    rmSync(job);
    expect(await run()).toMatchObject({ ok: true, data: { task_id: first.data.task_id, result: first.data.result } });
    expect(readFileSync(machine.taskPath(first.data.task_id, 'prompt.md'), 'utf8')).toBe('the job');
  });

  test('only to a caller that may see that task', async () => {
    const machine = useProject();
    machine.git('init');
    machine.put('open/a', '');
    await machine.run({ key: 'k' });
    const held = { cwd: join(machine.project, 'open'), env: machine.env, remote: true };
    const repeat = runTask({ ...held, dirs: [held.cwd] }, { prompt: 'x', key: 'k' });
    await expect(repeat).rejects.toMatchObject({ code: 'permission_denied' });
  });
});
