// Installs, builds, and runs vitest in isolation with the arguments given. The real-agent tests that are tagged
// long-tail are skipped, unless an argument is --full or a --tagsFilter of the caller's own. With --ordinary-user, root
// runs the tests as a user without privileges.
import './ensure-installed.mjs';
import { join } from 'node:path';
import { installPrograms, PROGRAMS } from '../test/support/programs.mjs';
import { REPO } from '../test/support/sandbox.mjs';
import { runIsolated } from './isolate.mjs';

const given = process.argv.slice(2);
const ordinaryUser = given.includes('--ordinary-user');
const args = given.filter((arg) => arg !== '--full' && arg !== '--ordinary-user');
// An ordinary user cannot write the repository, where vitest keeps its cache and its bundled config.
if (ordinaryUser) args.push('--no-cache', '--configLoader=native');
const project = args[args.indexOf('--project') + 1];
if (project === 'agents') installPrograms(Object.keys(PROGRAMS));
if (project === 'pool' || project === 'board') installPrograms(['claude']);
if (project === 'agents' && !given.some((arg) => /^--(full$|tags-?filter)/i.test(arg))) {
  console.error("The slow agents' long tail is skipped. To run it too: npm run test:agents -- --full");
  args.push('--tagsFilter=!long-tail');
}
await import('./build.mjs');
process.exit(
  runIsolated([join(REPO, 'node_modules/vitest/vitest.mjs'), 'run', ...args], { NO_COLOR: '1' }, { ordinaryUser }),
);
