// What the sandbox costs, on the real Claude Code. A command's time runs from one model request to the next.
import { setTimeout as sleep } from 'node:timers/promises';
import { addRealAgent, REAL_AGENTS } from '../../test/support/real-agents.mjs';
import { startModel } from '../../test/support/scripted-model.mjs';
import { bareNode, expectEqual, median, medians, timed, withServer } from './measure.mjs';

const COMMANDS = 10;
const SETTLE_MS = 400;

export async function sandbox() {
  const model = await startModel();
  function prepare(machine) {
    addRealAgent(machine, 'claude', model.url);
    machine.git('init');
    machine.git('commit', '--allow-empty', '-m', 'Start');
  }
  const found = await withServer(prepare, (server, machine) => {
    /** Runs a task of `count` commands, and gives its whole time, that of its first command and the median of the rest. */
    async function task(setting, count, more = {}) {
      machine.configure({ sandbox: setting });
      model.requests.length = 0;
      model.script(Array.from({ length: count }, () => REAL_AGENTS.claude.shell('ls')));
      const whole = await timed(async () => {
        const done = await server.call('dispatch_run', { prompt: 'Go.', wait_seconds: 45, ...more });
        expectEqual(done.result, 'ok', 'The result');
        expectEqual(done.sandbox === 'none', setting === 'off', 'Running without a sandbox');
      });
      await sleep(SETTLE_MS);
      const times = model.requests.filter(({ side }) => !side).map(({ at }) => at);
      const [first, ...rest] = times.slice(1).map((at, index) => at - times[index]);
      return { whole, first, each: median(rest) };
    }
    let round = 0;
    return medians(21, async () => {
      const [bare, confined] = [await task('off', COMMANDS), await task('auto', COMMANDS)];
      const inWorktree = await task('auto', COMMANDS, { worktree: true });
      // The two take turns to go first, since the task before one weighs on it.
      const idle = {};
      for (const setting of round++ % 2 ? ['off', 'auto'] : ['auto', 'off'])
        idle[setting] = (await task(setting, 0)).whole;
      return {
        each: confined.each - bare.each,
        inWorktree: inWorktree.each - bare.each,
        first: confined.first - bare.first,
        node: await bareNode(machine),
        idleOff: idle.off,
        idleOn: idle.auto,
      };
    });
  });
  await model.close();
  return [
    ['What the sandbox adds to a command, against `node -e 0`', found.each, found.node, 'ms', 1],
    ['… in a worktree', found.inWorktree, found.node, 'ms', 1],
    ["… to an agent's first command, which loads the library", found.first, found.node, 'ms'],
    ['A task that runs no command, against one with the sandbox off', found.idleOn, found.idleOff, 'ms', 1.05],
  ];
}
