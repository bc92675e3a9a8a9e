import { mkdirSync, rmSync } from 'node:fs';

/** Makes a private folder anew, without what it held. */
export function emptyFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true, mode: 0o700 });
}
