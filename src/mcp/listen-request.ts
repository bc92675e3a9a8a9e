import * as z from 'zod';

export const requestId = z.union([z.string(), z.number()]);
const names = z.array(z.string()).optional();
export const listenRequest = z.object({
  jsonrpc: z.literal('2.0'),
  id: requestId,
  method: z.literal('subscriptions/listen'),
  params: z.looseObject({
    _meta: z.looseObject({}),
    notifications: z.looseObject({ resourceSubscriptions: names, taskIds: names }),
  }),
});
export type ListenRequest = z.infer<typeof listenRequest>;

const cancellation = z.object({ method: z.literal('notifications/cancelled'), params: z.object({ requestId }) });

/** The id of the request that a message cancels, or nothing for any other message. */
export const cancelledId = (message: unknown) => cancellation.safeParse(message).data?.params.requestId;
