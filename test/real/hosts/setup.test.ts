// Each real agent program is the host. One run covers both of its files and both transports.
import { spawn } from 'node:child_process';
import { appendFileSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { endRunners, useMachine } from '../../support/harness.ts';
import { DISPATCH } from '../../support/sandbox.mjs';
import { useAgent } from '../shared-worker.ts';

/** `args` run one prompt with the user's consent to the project and to both servers. `load` fetches deferred tools. */
const HOSTS = {
  claude: {
    args: ['--print', 'go', '--allowedTools=mcp__dispatch,mcp__remote'],
    load: { tool: 'ToolSearch', input: { query: 'dispatch_run' } },
  },
  codex: {
    args: [
      'exec',
      ...['dispatch', 'remote'].map((name) => `--config=mcp_servers.${name}.default_tools_approval_mode="approve"`),
      // Codex 0.177.3 starts its first turn without a server that is slow to start, unless it is required.
      ...['dispatch', 'remote'].map((name) => `--config=mcp_servers.${name}.required=true`),
      'go',
    ],
    trust: ({ home, project }) =>
      appendFileSync(join(home, '.codex', 'config.toml'), `\n[projects."${project}"]\ntrust_level = "trusted"\n`),
  },
  gemini: {
    args: ['-m', 'gemini-2.5-pro', '--allowed-tools=mcp_dispatch_dispatch_run,mcp_remote_dispatch_run', '-p', 'go'],
  },
  opencode: { args: ['run', '--title', 'test', 'go'] },
  copilot: { args: ['--trust-folder', '--allow-tool=dispatch', '--allow-tool=remote', '-p', 'go'] },
  qwen: {
    args: ['--approval-mode=yolo', '-p', 'go'],
    load: { tool: 'tool_search', input: { query: 'dispatch_run' } },
  },
  pi: { args: ['--approve', '-p', 'go'] },
};

/** The URL of a new `dispatch serve`. */
async function serve({ project, env }) {
  const server = spawn(process.execPath, [DISPATCH, 'serve', '--port', '0'], { cwd: project, env });
  onTestFinished(() => void server.kill());
  let printed = '';
  for (const stream of [server.stdout, server.stderr]) stream.on('data', (text) => (printed += text));
  const address = /http:\/\/127\.0\.0\.1:\d+/;
  await expect.poll(() => printed).toMatch(address);
  return `${address.exec(printed)?.[0]}/mcp`;
}

test.for(Object.keys(HOSTS))(
  '%s, registered by mcp setup, calls dispatch_run and its model receives the result',
  async (name) => {
    const machine = useMachine();
    machine.git('init');
    const { args, load, trust } = HOSTS[name];
    const { model, agent, calls } = await useAgent(machine, name);
    trust?.(machine);
    // The worker is known only where DISPATCH_HOME arrives, and says whether the key did.
    machine.script('teller', '[ "$XAI_API_KEY" = dummy ] && printf "key-arrived-"; tr a-z A-Z');
    const moved = join(machine.root, 'moved');
    mkdirSync(moved);
    renameSync(join(machine.home, '.dispatch'), join(moved, '.dispatch'));
    onTestFinished(() => endRunners(moved));
    const variables = { XAI_API_KEY: 'dummy', DISPATCH_TOKEN: 'dummy-token-of-the-test' };
    Object.assign(machine.env, variables, { DISPATCH_HOME: join(moved, '.dispatch') });

    const setUp = async (...flags) =>
      (await machine.cli(['mcp', 'setup', '--host', name, '--json', ...flags])).json().data;
    // Renamed, or the project's entry would hide it.
    const [{ path }] = (await setUp('--global', '--url', await serve(machine))).hosts;
    writeFileSync(path, readFileSync(path, 'utf8').replace(/(?<=mcp_servers\.|")dispatch(?=[\]"])/, 'remote'));
    await setUp();

    const run = (server) => ({
      ...agent.options.mcp(server, 'dispatch_run'),
      input: { agent: 'teller', prompt: `via-${server}`, wait_seconds: 45 },
    });
    model.script([...(load ? [load] : []), run('dispatch'), run('remote'), { text: 'Done.' }]);
    const options = { cwd: machine.project, env: machine.env, extendEnv: false, input: '' };
    await execa(join(machine.bin, name), args, options);

    const { messages, input, contents } = calls().at(-1);
    const heard = JSON.stringify((messages ?? input ?? contents).slice(-6));
    expect(heard.match(/key-arrived-VIA-[A-Z]+/g) ?? [], heard.slice(-3000)).toEqual(
      expect.arrayContaining(['key-arrived-VIA-DISPATCH', 'key-arrived-VIA-REMOTE']),
    );
  },
);
