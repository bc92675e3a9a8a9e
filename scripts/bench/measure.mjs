// What the benchmarks share: interleaved medians, a process's weight, and a client with nothing between it and the pipes.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { createSandbox, DISPATCH } from '../../test/support/sandbox.mjs';

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Runs `round` once to warm up, then `count` times. A round gives each measure once, so they are interleaved. */
export async function medians(count, round, { warmUp = true } = {}) {
  if (warmUp) await round();
  const rounds = [];
  while (rounds.length < count) rounds.push(await round());
  return Object.fromEntries(Object.keys(rounds[0]).map((key) => [key, median(rounds.map((one) => one[key]))]));
}

const ps = (column, pid) => execFileSync('ps', ['-o', `${column}=`, '-p', String(pid)], { encoding: 'utf8' }).trim();

export const residentMb = (pid) => Number(ps('rss', pid)) / 1024;

/** Processor time of all of a process's threads. Linux counts it in nanoseconds, and its ps in whole seconds. */
export function processorMs(pid) {
  const threads = `/proc/${pid}/task`;
  if (!existsSync(threads))
    return (
      ps('time', pid)
        .split(':')
        .reduce((sum, part) => sum * 60 + Number(part), 0) * 1000
    );
  const ran = (thread) => Number(readFileSync(`${threads}/${thread}/schedstat`, 'utf8').split(' ')[0]);
  return readdirSync(threads).reduce((sum, thread) => sum + ran(thread), 0) / 1e6;
}

/** Runs a program to its end, and fails unless it succeeds. */
export async function runToEnd(sandbox, [command, ...args], input) {
  const child = spawn(command, args, { cwd: sandbox.project, env: sandbox.env, stdio: ['pipe', 'ignore', 'inherit'] });
  child.stdin.on('error', () => {}).end(input);
  const [code] = await once(child, 'exit');
  if (code !== 0) throw new Error(`${command} exited with code ${code}.`);
}

export const bareNode = (sandbox) => timed(() => runToEnd(sandbox, [process.execPath, '-e', '0']));

/** Starts an MCP server, opens it as a 2025 client does, and lists its tools. */
export async function openServer(sandbox, script = [DISPATCH, 'mcp']) {
  const child = spawn(process.execPath, script, {
    cwd: sandbox.project,
    env: sandbox.env,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const pending = new Map();
  const send = (message) => child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
  createInterface({ input: child.stdout }).on('line', (line) => {
    const reply = JSON.parse(line);
    pending.get(reply.id)?.(reply);
  });
  const exited = once(child, 'exit');
  const died = exited.then(([code]) => ({ error: `The server ended with code ${code}.` }));
  async function request(method, params) {
    const id = pending.size + 1;
    const reply = new Promise((resolve) => pending.set(id, resolve));
    send({ id, method, params });
    const { result, error } = await Promise.race([reply, died]);
    if (error || result.isError) throw new Error(`${method} failed: ${JSON.stringify(error ?? result.content)}`);
    return result;
  }
  await request('initialize', {
    protocolVersion: '2025-11-25',
    capabilities: {},
    clientInfo: { name: 'bench', version: '0' },
  });
  send({ method: 'notifications/initialized' });
  const { tools } = await request('tools/list', {});
  return {
    pid: child.pid,
    tools,
    call: async (name, args) => (await request('tools/call', { name, arguments: args })).structuredContent,
    ping: () => request('ping'),
    async close() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

/** Gives `work` a scratch machine and a server on it, and clears both away. */
export async function withServer(prepare, work) {
  const sandbox = createSandbox();
  await prepare(sandbox);
  const server = await openServer(sandbox);
  try {
    return await work(server, sandbox);
  } finally {
    for (const status of ['running', 'input_required']) {
      for (const { task_id } of (await server.call('inspect', { status })).tasks)
        await server.call('cancel', { task_id });
    }
    await server.close();
    sandbox.remove();
  }
}

export function expectEqual(actual, wanted, what) {
  if (actual !== wanted) throw new Error(`${what} was ${JSON.stringify(actual)}, not ${JSON.stringify(wanted)}.`);
}
