// The measures of docs/performance.md. Each gives rows of [name, figure, baseline, unit, target], or no target.
import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { programCommand } from '../../test/support/programs.mjs';
import { addRealAgent } from '../../test/support/real-agents.mjs';
import { createSandbox, writeFile } from '../../test/support/sandbox.mjs';
import { startModel } from '../../test/support/scripted-model.mjs';
import {
  bareNode,
  expectEqual,
  median,
  medians,
  openServer,
  processorMs,
  residentMb,
  runToEnd,
  timed,
  withServer,
} from './measure.mjs';
import { sandbox as sandboxCosts } from './sandbox.mjs';

/** Long enough for a process that has finished its work to be quiet or gone. */
const SETTLE_MS = 400;

const taskFolder = (sandbox, id) => join(sandbox.project, '.dispatch', 'tasks', id);
const runtimeFolder = (sandbox, id) => join(sandbox.home, '.dispatch', 'runtime', id);
const runnerOf = (sandbox, id) =>
  JSON.parse(readFileSync(join(runtimeFolder(sandbox, id), 'grant.json'), 'utf8')).runner.pid;

const shellAgent = (script, settings) => (sandbox) =>
  sandbox.configure({ ...settings, agents: { sh: { kind: 'command', command: '/bin/sh', args: ['-c', script] } } });

async function idleNodeMb({ env }) {
  const idle = spawn(process.execPath, ['-e', 'setInterval(() => {}, 1000)'], { env });
  await sleep(SETTLE_MS);
  const megabytes = residentMb(idle.pid);
  idle.kill();
  return megabytes;
}

async function start() {
  const sandbox = createSandbox();
  let tools;
  async function weigh(script) {
    let server;
    const ms = await timed(async () => {
      server = await openServer(sandbox, script);
    });
    await sleep(1000);
    const mb = residentMb(server.pid);
    await server.close();
    if (!script) tools = server.tools;
    return [ms, mb];
  }
  const found = await medians(15, async () => {
    const [[ms, mb], [peerMs, peerMb]] = [await weigh(), await weigh(programCommand('peer'))];
    return { ms, mb, peerMs, peerMb };
  });
  sandbox.remove();
  const listed = tools.map(({ name, description, inputSchema }) => ({ name, description, inputSchema }));
  return [
    ['Spawn to `tools/list`, against the peer', found.ms, found.peerMs, 'ms', 0.7],
    ['Idle memory, against the peer', found.mb, found.peerMb, 'MB', 0.95],
    [
      `The ${tools.length} tools' names, descriptions and schemas, against the budget`,
      Buffer.byteLength(JSON.stringify(listed)),
      9000,
      'bytes',
      1,
    ],
  ];
}

const acknowledge = () =>
  withServer(shellAgent('cat'), async (server, sandbox) => {
    const { ack, node } = await medians(21, async () => {
      let task;
      const ack = await timed(async () => {
        task = await server.call('dispatch_run', { prompt: 'hello' });
      });
      expectEqual((await server.call('wait', { task_ids: [task.task_id] })).tasks[0].result, 'hello', 'The result');
      await sleep(SETTLE_MS);
      return { ack, node: await bareNode(sandbox) };
    });
    return [['`dispatch_run` acknowledged and on disk, against `node -e 0`', ack, node, 'ms', 0.5]];
  });

async function turns() {
  const model = await startModel();
  const prepare = (sandbox) => {
    addRealAgent(sandbox, 'claude', model.url);
    sandbox.configure({ keep_warm_seconds: 60 });
  };
  const found = await withServer(prepare, (server, sandbox) =>
    medians(11, async () => {
      const oneShot = [join(sandbox.bin, 'claude'), '-p', '--output-format', 'stream-json', '--verbose'];
      const bare = await timed(() => runToEnd(sandbox, oneShot, 'Say ok.'));
      let task;
      const turn = (tool, args) =>
        timed(async () => {
          task = await server.call(tool, { ...args, wait_seconds: 45 });
          expectEqual(task.result, 'ok', 'The result');
        });
      const called = Date.now();
      const first = await turn('dispatch_run', { prompt: 'Say ok.', agent: 'claude' });
      // The runner makes this file just before it starts the agent, and logs the agent's message as it comes.
      const started = statSync(join(taskFolder(sandbox, task.task_id), 'outputs', 'attempt-000.stderr.log')).mtimeMs;
      const { events } = await server.call('inspect', { task_id: task.task_id, since: 0 });
      const replied = Date.parse(events.find(({ type }) => type === 'message').at);
      const parts = { before: started - called, during: replied - started, after: called + first - replied };
      await sleep(SETTLE_MS);
      const next = await turn('resume', { task_id: task.task_id, message: 'Say ok again.' });
      const idleMb = await idleNodeMb(sandbox);
      const runnerMb = residentMb(runnerOf(sandbox, task.task_id));
      await server.call('cancel', { task_id: task.task_id });
      return { ...parts, bare, first, next, runnerMb, idleMb };
    }),
  );
  await model.close();
  return [
    ['A first one-line turn on Claude Code, against the bare program', found.first, found.bare, 'ms', 1.35],
    ['… of it, until the runner starts the agent', found.before, found.bare, 'ms'],
    ["… from then to the agent's reply", found.during, found.bare, 'ms'],
    ['… from then to the result', found.after, found.bare, 'ms'],
    ['The next turn of that task, against the bare program', found.next, found.bare, 'ms', 0.35],
    ["A runner's memory after both turns, against an idle Node process", found.runnerMb, found.idleMb, 'MB', 1.5],
  ];
}

const question = () =>
  withServer(shellAgent('exec sleep 600'), async (server, sandbox) => {
    const { task_id } = await server.call('dispatch_run', { prompt: 'hello' });
    let number = 0;
    const { seen, node } = await medians(21, async () => {
      const waiting = server.call('wait', { task_ids: [task_id] });
      await sleep(SETTLE_MS);
      const file = join(taskFolder(sandbox, task_id), 'mailbox', `${String(++number).padStart(3, '0')}.question`);
      const seen = await timed(async () => {
        writeFileSync(file, 'Which?');
        expectEqual((await waiting).tasks[0].status, 'input_required', 'The status');
      });
      await server.call('answer', { task_id, message: 'That.' });
      await sleep(SETTLE_MS);
      return { seen, node: await bareNode(sandbox) };
    });
    return [['A question written, to `wait` returning, against `node -e 0`', seen, node, 'ms', 0.5]];
  });

/** Copies one real task, with its grant, until the project has `tasks`; and lengthens its log to `events`. */
async function populate(server, sandbox, tasks, events) {
  const { task_id } = await server.call('dispatch_run', { prompt: 'hello', wait_seconds: 45 });
  await sleep(SETTLE_MS);
  const files = [
    [taskFolder, 'task.json'],
    [taskFolder, 'events.jsonl'],
    [taskFolder, 'output.md'],
    [runtimeFolder, 'grant.json'],
  ].map(([folder, name]) => [folder, name, readFileSync(join(folder(sandbox, task_id), name), 'utf8')]);
  let copy;
  for (let at = 1; at < tasks; at++) {
    copy = `${task_id.slice(0, 7)}${at.toString(36).padStart(6, '0')}`;
    for (const [folder, name, text] of files)
      writeFile(join(folder(sandbox, copy), name), text.replaceAll(task_id, copy));
  }
  const { cursor } = await server.call('inspect', { task_id });
  const line = (at) =>
    JSON.stringify({ seq: cursor + at + 1, at: new Date().toISOString(), type: 'thought', text: `step ${at}` });
  appendFileSync(
    join(taskFolder(sandbox, task_id), 'events.jsonl'),
    Array.from({ length: events - cursor }, (_, at) => `${line(at)}\n`).join(''),
  );
  // A further turn brings task.json up to the log, as the runner that wrote such a log would have.
  const { status } = await server.call('resume', { task_id, message: 'again', wait_seconds: 45 });
  expectEqual(status, 'completed', 'The status');
  return async () => ({
    inspect: await timed(async () =>
      expectEqual((await server.call('inspect', { task_id: copy })).result, 'hello', 'The result'),
    ),
    list: await timed(async () => expectEqual((await server.call('inspect', {})).tasks.length, 20, 'The page')),
    events: await timed(async () => {
      const page = await server.call('inspect', { task_id, since: events - 20 });
      expectEqual(page.events[0].seq, events - 19, 'The first event');
    }),
  });
}

const scale = () =>
  withServer(shellAgent('cat'), (smallServer, smallBox) =>
    withServer(shellAgent('cat'), async (server, sandbox) => {
      const [small, large] = [
        await populate(smallServer, smallBox, 100, 1000),
        await populate(server, sandbox, 10_000, 100_000),
      ];
      await sleep(SETTLE_MS);
      const found = await medians(101, async () => {
        const [base, measured] = [await small(), await large()];
        return { ...measured, baseInspect: base.inspect, baseList: base.list, baseEvents: base.events };
      });
      return [
        ['`inspect` at 10,000 tasks, against 100', found.inspect, found.baseInspect, 'ms', 2],
        ['A page of the list at 10,000 tasks, against 100', found.list, found.baseList, 'ms', 2],
        ['The newest events at 100,000, against 1,000', found.events, found.baseEvents, 'ms', 2],
      ];
    }),
  );

/** Ten tasks wait for an answer and ten for a silent agent, each with its runner, while the host waits for those ten. */
const waiting = () => {
  const script = `read -r ask; [ "$ask" = ask ] && echo 'Which?' > "$DISPATCH_TASK_DIR/mailbox/001.question"; exec sleep 600`;
  return withServer(shellAgent(script, { max_concurrent: 20 }), async (server, sandbox) => {
    const ids = [];
    for (let at = 0; at < 20; at++)
      ids.push((await server.call('dispatch_run', { prompt: at < 10 ? 'ask\n' : 'work\n' })).task_id);
    await server.call('wait', { task_ids: ids.slice(0, 10), until: 'all' });
    // V8 tidies each heap once, in the first half minute of quiet.
    await sleep(30_000);
    const pids = [server.pid, ...ids.map((id) => runnerOf(sandbox, id))];
    const used = () => pids.reduce((sum, pid) => sum + processorMs(pid), 0);
    const before = used();
    const span = await timed(async () => {
      const { timed_out } = await server.call('wait', { task_ids: ids.slice(10), wait_seconds: 60 });
      expectEqual(timed_out, true, 'timed_out');
    });
    return [
      ['Processor time of the server and 20 waiting runners, against the clock', used() - before, span, 'ms', 0.01],
      [
        "A waiting runner's memory then, against an idle Node process",
        median(pids.slice(1).map(residentMb)),
        await idleNodeMb(sandbox),
        'MB',
        1.5,
      ],
    ];
  });
};

export const MEASURES = { start, acknowledge, turns, question, scale, waiting, sandbox: sandboxCosts };
