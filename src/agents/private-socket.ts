import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';

/** A socket's address holds 104 bytes on macOS. */
const MAX_ADDRESS_BYTES = 100;

/** Listens on a socket that only the user can reach, until the returned function is called. */
export async function servePrivately(path: string, serve: (socket: Socket) => void): Promise<() => void> {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  rmSync(path, { force: true });
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on('error', () => {});
    socket.on('close', () => sockets.delete(socket));
    serve(socket);
  });
  // A socket path that is too long is bound through a short link to its folder.
  const shortcut = Buffer.byteLength(path) > MAX_ADDRESS_BYTES ? mkdtempSync('/tmp/dispatch-') : undefined;
  try {
    if (shortcut) symlinkSync(dirname(path), join(shortcut, 'state'));
    await once(server.listen(shortcut ? join(shortcut, 'state', basename(path)) : path), 'listening');
  } finally {
    if (shortcut) rmSync(shortcut, { recursive: true });
  }
  chmodSync(path, 0o600);
  return () => {
    // Only the first call acts: by a second, the socket's path may belong to the task's next process.
    if (!server.listening) return;
    server.close();
    for (const socket of sockets) socket.destroy();
    rmSync(path, { force: true });
  };
}
