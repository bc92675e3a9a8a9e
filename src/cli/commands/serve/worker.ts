import * as z from 'zod';
import { agentName } from '../../../core/agent-entry.ts';
import { oneLine } from '../../../core/text.ts';
import { defineCommand } from '../../command.ts';
import { STOP_SIGNALS } from '../../serving.ts';
import { note } from '../../terminal.ts';

const log = (line: string) => note(`${new Date().toISOString()} ${oneLine(line, 500)}`);

export const command = defineCommand({
  description: "Run a pool's tasks on this machine, with its agents and logins",
  input: z.strictObject({
    pool: agentName.describe('The pool to take tasks from, at queue_url'),
    name: agentName.optional().describe("This worker's name. Default: from the machine's"),
    lease_seconds: z
      .number()
      .min(2)
      .max(3600)
      .default(30)
      .describe('Silence after which another takes over. Default: 30'),
  }),
  async run(input, { caller }) {
    const { PoolWorker } = await import('../../../pool/worker.ts');
    const { worker, queue } = await PoolWorker.start(caller.env, input, log);
    function stop() {
      if (worker.phase === 'leaving') process.exit(1);
      if (worker.phase === 'draining') {
        log('Handing the tasks at hand back to the pool.');
        return worker.leave();
      }
      log('Draining: the tasks at hand will finish. Signal again to hand them back instead.');
      void worker.drain().finally(() => process.exit());
    }
    for (const signal of STOP_SIGNALS) process.on(signal, stop);
    return {
      data: { name: worker.name, pool: input.pool, queue, pid: process.pid },
      text: `The worker ${worker.name} takes tasks of the pool ${input.pool} from ${queue}`,
    };
  },
});
