import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { execa } from 'execa';
import { runBundle } from './bundle.ts';

function findRoot(folder: string): string {
  if (existsSync(join(folder, 'package.json')) || dirname(folder) === folder) return folder;
  return findRoot(dirname(folder));
}

const root = findRoot(dirname(fileURLToPath(import.meta.url)));

/** A path inside this package, whether the code runs from `src/` or from the bundle. */
export function packagePath(...parts: string[]): string {
  return join(root, ...parts);
}

export function packageVersion(): string {
  return String(JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version);
}

/** Runs one of the package's bundles that is loaded only when it is needed, and gives its exports. */
export const loadBundle = <Exports>(name: string): Exports =>
  runBundle(pathToFileURL(packagePath('dist', `${name}.cjs`)));

let execaBundle: { execa: typeof execa } | undefined;

/** execa is a bundle of its own, since it would add a tenth to the server's and the runner's, which seldom need it. */
export function loadExeca(): typeof execa {
  execaBundle ??= loadBundle<{ execa: typeof execa }>('execa');
  return execaBundle.execa;
}
