import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { useMachine } from '../support/harness.ts';

export const contentAt = (...parts) => (existsSync(join(...parts)) ? readFileSync(join(...parts), 'utf8') : undefined);

/** Each file and link under a folder, with any mode but 644. Names and contents are given byte for byte, as Latin-1. */
export function contents(top, folder = '') {
  const at = (path) => Buffer.concat([Buffer.from(`${top}/`), Buffer.from(path, 'latin1')]);
  const entries = readdirSync(at(folder), 'latin1').flatMap((name) => {
    if (name === '.git' || name === '.dispatch') return [];
    const path = join(folder, name);
    const stats = lstatSync(at(path));
    if (stats.isDirectory()) return Object.entries(contents(top, path));
    if (stats.isSymbolicLink()) return [[path, `-> ${readlinkSync(at(path))}`]];
    const mode = (stats.mode & 0o777).toString(8);
    return [[path, `${mode === '644' ? '' : `(${mode}) `}${readFileSync(at(path), 'latin1')}`]];
  });
  return Object.fromEntries(entries);
}

/** A repository as `setup` leaves it, and a worker that runs the last line of its prompt that begins with `$ `. */
export async function useRepository(setup = 'echo 1 > a; git add a; git commit -qm a', settings = {}) {
  const machine = useMachine(settings);
  const sh = (script, cwd = machine.project) =>
    execFileSync('sh', ['-ec', script], { cwd, env: machine.env, encoding: 'utf8', stdio: 'pipe' });
  sh(`git init -q\n${setup}`);
  machine.script('shell', `eval "$(sed -n 's/^\\$ //p' | tail -1)"`);
  const host = await machine.connect();
  const run = (script, more = {}) => host.run({ agent: 'shell', prompt: `$ ${script}`, ...more });
  return {
    machine,
    host,
    sh,
    run,
    inWorktree: (script, more = {}) => run(script, { worktree: true, ...more }),
    resume: async ({ task_id }, script, more = {}) =>
      host.settle((await host.call('resume', { task_id, message: `Next:\n$ ${script}`, ...more })).task_id),
    act: ({ task_id }, action, more = {}) => host.call('apply', { task_id, action, ...more }),
    refusal: ({ task_id }, action, more = {}) => host.fail('apply', { task_id, action, ...more }),
    delivery: async ({ task_id }) => (await host.call('inspect', { task_id })).delivery,
    prune: async () => (await machine.cli(['prune', '--json', '--older-than', '0s'])).json().data,
    files: () => contents(machine.project),
    content: (path) => contentAt(machine.project, path),
  };
}
