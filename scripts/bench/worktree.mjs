// What a worktree costs in a large repository that has no dependencies, and whether the server answers meanwhile.
//
// A task's start runs from the dispatch_run call to the modification time of a file that its worker, a shell script,
// writes first. Starting the runner and the worker is a fixed cost, so the start of a task without a worktree, in an
// empty folder, is subtracted. What remains is the time until the worktree is ready.
import { execFileSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { bareNode, expectEqual, medians, runToEnd, timed, withServer } from './measure.mjs';

const SIZES = [
  { files: 5000, rounds: 5 },
  // A round at this size writes and deletes 100,000 files, so none is spent on warming up.
  { files: 50_000, rounds: 3, warmUp: false },
];
const FILES_IN_FOLDER = 50;
const SETTLE_MS = 400;
const PING_GAP_MS = 10;
const MARK = 'started';

/** The worker writes its mark, and then changes each file of one folder if the project has it. */
const WORKER = `echo > ${MARK}; for file in src/0/*; do if [ -f "$file" ]; then echo changed >> "$file"; fi; done`;

function addWorker(sandbox) {
  sandbox.configure({ agents: { sh: { kind: 'command', command: '/bin/sh', args: ['-c', WORKER] } } });
}

/** Makes a packed repository, as a clone is, of `files` different files of about 1 KB. */
async function makeRepository(sandbox, files) {
  const entries = Array.from({ length: files }, (_, at) => {
    const text = `export const value${at} = ${at};\n`.repeat(32);
    return `M 100644 inline src/${Math.floor(at / FILES_IN_FOLDER)}/${at}.js\ndata ${text.length}\n${text}\n`;
  });
  const input = `commit refs/heads/main\ncommitter test <test@example.com> 0 +0000\ndata 5\nStart\n${entries.join('')}`;
  sandbox.git('init');
  execFileSync('git', ['fast-import', '--quiet'], { cwd: sandbox.project, env: sandbox.env, input });
  sandbox.git('reset', '--quiet', '--hard');
  // git reads a file again each time while the index is no newer than the file.
  await sleep(1100);
  sandbox.git('update-index', '--refresh', '--force-write-index');
}

/** Pings the server for as long as `work` takes, and gives the work's result with the longest wait for an answer. */
async function whilePinging(server, work) {
  let isWorking = true;
  async function ping() {
    let longest = 0;
    while (isWorking) {
      longest = Math.max(longest, await timed(server.ping));
      await sleep(PING_GAP_MS);
    }
    return longest;
  }
  const working = work().finally(() => {
    isWorking = false;
  });
  const [result, wait] = await Promise.all([working, ping()]);
  return { result, wait };
}

/** Runs a task to its end, and gives it with the time until its worker started and the longest wait for a ping. */
async function runTask(server, sandbox, worktree) {
  const called = Date.now();
  const { result: task, wait } = await whilePinging(server, async () => {
    const { task_id } = await server.call('dispatch_run', { prompt: 'Go.', agent: 'sh', worktree });
    for (;;) {
      const { tasks, timed_out } = await server.call('wait', { task_ids: [task_id] });
      if (!timed_out) return server.call('inspect', { task_id: tasks[0].task_id });
    }
  });
  expectEqual(task.status, 'completed', 'The status');
  const startMs = statSync(join(worktree ? task.worktree : sandbox.project, MARK)).mtimeMs - called;
  await sleep(SETTLE_MS);
  return { task, startMs, wait };
}

/** Takes one task through its worktree's life, and leaves the repository as it was. */
async function taskInWorktree(server, sandbox) {
  const { task, startMs, wait } = await runTask(server, sandbox, true);
  const act = (action) => whilePinging(server, () => server.call('apply', { task_id: task.task_id, action }));
  const [diff, apply, discard] = [await act('diff'), await act('apply'), await act('discard')];
  expectEqual(diff.result.files_changed.length, FILES_IN_FOLDER + 1, 'The number of changed files');
  expectEqual(existsSync(join(sandbox.project, MARK)), true, 'That the change was applied');
  expectEqual(existsSync(task.worktree), false, 'That the worktree was left');
  sandbox.git('restore', 'src/0');
  sandbox.git('clean', '--force', '--', MARK);
  await sleep(SETTLE_MS);
  return { startMs, start: wait, diff: diff.wait, apply: apply.wait, discard: discard.wait };
}

async function bareWorktree(sandbox) {
  const path = join(sandbox.root, 'bare');
  const bare = await timed(() => runToEnd(sandbox, ['git', 'worktree', 'add', '--quiet', '--detach', path]));
  sandbox.git('worktree', 'remove', '--force', path);
  await sleep(SETTLE_MS);
  return { bare };
}

async function measureSize({ files, rounds, warmUp }, plainStartMs) {
  async function prepare(sandbox) {
    addWorker(sandbox);
    await makeRepository(sandbox, files);
  }
  let round = 0;
  const found = await withServer(prepare, (server, sandbox) =>
    medians(
      rounds,
      async () => {
        const sides = [() => bareWorktree(sandbox), () => taskInWorktree(server, sandbox)];
        // The two take turns to go first, since the disk is still busy with the files of the one before.
        const [first, second] = round++ % 2 ? sides.toReversed() : sides;
        const both = { ...(await first()), ...(await second()) };
        return { ...both, ready: both.startMs - (await plainStartMs()), node: await bareNode(sandbox) };
      },
      { warmUp },
    ),
  );
  const size = `${files.toLocaleString('en')} files`;
  const pingRow = (step) => [
    `… the longest \`ping\` during ${step}, against \`node -e 0\``,
    found[step],
    found.node,
    'ms',
    2,
  ];
  return [
    [
      `A worktree of ${size} ready, less a task's start without one, against \`git worktree add\``,
      found.ready,
      found.bare,
      'ms',
      1.5,
    ],
    ...['start', 'diff', 'apply', 'discard'].map(pingRow),
  ];
}

/** Gives the rows of each size as soon as they are measured, since the larger one takes minutes. */
export async function* worktree() {
  for (const size of SIZES) {
    yield* await withServer(addWorker, (server, emptyFolder) =>
      measureSize(size, async () => (await runTask(server, emptyFolder, false)).startMs),
    );
  }
}
