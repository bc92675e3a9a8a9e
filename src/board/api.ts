import * as z from 'zod';
import { parseInput, parseJson } from '../core/parse.ts';
import { reportError } from '../system/log.ts';
import type { Caller } from '../tasks/caller.ts';
import { watchTasks } from '../tasks/views/feed.ts';
import { ACTIONS } from './actions.ts';
import { watchTask } from './task-feed.ts';

const call = z.object({ action: z.enum(Object.keys(ACTIONS) as (keyof typeof ACTIONS)[]), input: z.unknown() });

/** Server-sent events. The next is made only when the client has taken the last, so a slow page holds no backlog. */
function eventStream(updates: AsyncGenerator<object>): Response {
  const frame = (value: object) => new TextEncoder().encode(`data: ${JSON.stringify(value)}\n\n`);
  const body = new ReadableStream({
    async pull(stream) {
      try {
        const { done, value } = await updates.next();
        if (!done) return stream.enqueue(frame(value));
      } catch (error) {
        stream.enqueue(frame({ error: reportError(error) }));
      }
      stream.close();
    },
  });
  return new Response(body, { headers: { 'content-type': 'text/event-stream' } });
}

/** GET streams the list, or with `?task=` one task. POST carries out an action. */
export function boardApi(local: Caller) {
  return {
    async fetch(request: Request, ended: AbortSignal): Promise<Response> {
      const caller = { ...local, signal: ended };
      if (request.method === 'GET') {
        const task = new URL(request.url).searchParams.get('task');
        return eventStream(task ? watchTask(caller, task) : watchTasks(caller));
      }
      try {
        const { action, input } = parseInput(call, parseJson(z.unknown(), await request.text()));
        return Response.json({ data: await ACTIONS[action](caller, input) });
      } catch (error) {
        return Response.json({ error: reportError(error) });
      }
    },
  };
}
