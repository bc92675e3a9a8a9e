import { type JSONRPCMessage, SUBSCRIPTION_ID_META_KEY } from '@modelcontextprotocol/server';
import * as z from 'zod';
import type { Caller } from '../../tasks/caller.ts';
import { declaresTasks, tasksNotDeclared } from '../client.ts';
import type { ListenRequest } from '../listen-request.ts';
import { MAX_SUBSCRIPTIONS, resourceSubscription, type Subscription, taskSubscription } from './subscriptions.ts';

const acknowledgement = z.looseObject({
  jsonrpc: z.literal('2.0'),
  method: z.literal('notifications/subscriptions/acknowledged'),
  params: z.looseObject({ notifications: z.looseObject({}) }),
});

export interface Listen {
  /** The request that the SDK is given instead of the client's. */
  request: ListenRequest;
  /**
   * Sends the SDK's first reply. An acknowledgement is corrected to name what is truly watched, and notifications
   * follow it. Returns a function that stops them.
   */
  begin(reply: JSONRPCMessage, send: (message: JSONRPCMessage) => void): () => void;
}

function subscribeTo(names: string[] = [], open: (name: string) => Subscription | undefined) {
  const opened = [...new Set(names)].slice(0, MAX_SUBSCRIPTIONS).map((name) => ({ name, begin: open(name) }));
  return opened.flatMap(({ name, begin }) => (begin ? [{ name, begin }] : []));
}

const namesOf = (list: { name: string }[]) => (list.length ? list.map(({ name }) => name) : undefined);

export function openListen(caller: Caller, given: ListenRequest): Listen {
  const { resourceSubscriptions, taskIds, ...lists } = given.params.notifications;
  if (taskIds?.length && !declaresTasks(given.params._meta)) throw tasksNotDeclared('Listening for taskIds');
  const resources = subscribeTo(resourceSubscriptions, (uri) => resourceSubscription(caller, uri));
  const tasks = subscribeTo(taskIds, (id) => taskSubscription(caller, id));
  const all = [...resources, ...tasks];
  // The SDK ends a stream on which it expects nothing, and knows of no taskIds, so tasks are passed as resources.
  const notifications = { ...lists, resourceSubscriptions: namesOf(all) };
  return {
    request: { ...given, params: { ...given.params, notifications } },
    begin(reply, send) {
      const ack = acknowledgement.safeParse(reply).data;
      const watched = { resourceSubscriptions: namesOf(resources), taskIds: namesOf(tasks) };
      if (ack) Object.assign(ack.params.notifications, watched);
      send(ack ?? reply);
      const _meta = { [SUBSCRIPTION_ID_META_KEY]: given.id };
      const stops = (ack ? all : []).map(({ begin }) =>
        begin((method, params) => send({ jsonrpc: '2.0', method, params: { ...params, _meta } })),
      );
      return () => {
        for (const stop of stops) stop();
      };
    },
  };
}
