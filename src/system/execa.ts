import { pathToFileURL } from 'node:url';
import type { execa } from 'execa';
import { runBundle } from './bundle.ts';
import { packagePath } from './package.ts';

let loaded: { execa: typeof execa } | undefined;

/** execa is a bundle of its own, since it would add a tenth to the server's and the runner's, which seldom need it. */
export function loadExeca(): typeof execa {
  loaded ??= runBundle<{ execa: typeof execa }>(pathToFileURL(packagePath('dist', 'execa.cjs')));
  return loaded.execa;
}
