import {
  InMemoryServerEventBus,
  type Server,
  type ServerEvent,
  type ServerEventBus,
} from '@modelcontextprotocol/server';
import { logFault } from '../system/log.ts';

/** What changes on disk, watched once for all the servers of a process, whatever their transport. */
export interface Changes {
  /** `createMcpHandler` takes this as its own; a server that outlives a request uses `forwardChanges`. */
  bus: ServerEventBus;
  /** Runs `start`, which returns its stop, unless `topic` is watched already. */
  watch(topic: string, start: () => () => void): void;
  /** Ends every watch, and lets none begin. */
  close(): void;
}

export function createChanges(): Changes {
  const stops = new Map<string, () => void>();
  let closed = false;
  return {
    bus: new InMemoryServerEventBus(),
    watch(topic, start) {
      if (!closed && !stops.has(topic)) stops.set(topic, start());
    },
    close() {
      closed = true;
      for (const stop of stops.values()) stop();
      stops.clear();
    },
  };
}

async function announce(server: Server, { kind }: ServerEvent): Promise<void> {
  if (kind === 'tools_list_changed') await server.sendToolListChanged();
  if (kind === 'prompts_list_changed') await server.sendPromptListChanged();
  if (kind === 'resources_list_changed') await server.sendResourceListChanged();
}

/** Tells the client of `server` of each changed list. Returns the stop. */
export function forwardChanges(changes: Changes, server: Server): () => void {
  return changes.bus.subscribe((event) => {
    announce(server, event).catch((error) => logFault('a change was not announced', error));
  });
}
