import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

/** A web server of the test's own, on loopback or at a Unix socket. `hits` counts the connections that reach it. */
export async function useListener(path = undefined) {
  const listener = { port: 0, hits: 0 };
  const server = createServer((_request, response) => response.end('REACHED')).on('connection', () => listener.hits++);
  await once(path ? server.listen(path) : server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  listener.port = server.address().port;
  return listener;
}

/** A shell command that prints what a listener answers, or the code of the error. */
export const connectTo = (address) =>
  `node -e 'require("http").get(${JSON.stringify(typeof address === 'string' ? { socketPath: address } : { host: '127.0.0.1', port: address })}, (r) => r.pipe(process.stdout)).on("error", (e) => console.log(e.message))'`;
