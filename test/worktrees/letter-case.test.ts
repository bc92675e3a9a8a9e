// A disk that ignores case, as the default one of macOS does. On Linux, root mounts an exFAT image.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findCheckout } from '../../src/git/checkout.ts';
import { withStage, writeAll } from '../../src/git/journal.ts';
import { planMerge } from '../../src/git/merge.ts';
import { snapshot } from '../../src/git/snapshot.ts';
import { createSandbox, systemProgram } from '../support/sandbox.mjs';

/** Makes `folder` ignore case where that can be done, and says whether it does. */
function ignoreCase(folder) {
  const system = (program, ...args) =>
    execFileSync(systemProgram(program), args, { env: {}, encoding: 'utf8', stdio: 'pipe' }).trim();
  try {
    writeFileSync(`${folder}.img`, '');
    truncateSync(`${folder}.img`, 32 * 1024 * 1024);
    system('mkfs.exfat', `${folder}.img`);
    const device = system('losetup', '--find', '--show', `${folder}.img`);
    onTestFinished(() => void system('losetup', '--detach', device));
    system('mount.exfat-fuse', device, folder);
    onTestFinished(() => void system('umount', folder));
  } catch {
    // The disk may ignore case as it is.
  }
  writeFileSync(join(folder, 'probe'), '');
  return existsSync(join(folder, 'PROBE'));
}

test.for([
  ['git mv', 'git mv button.ts Button.ts', '', ['Button.ts', 'parts', 'parts/a']],
  ['mv', 'mv button.ts t; mv t Button.ts', '', ['Button.ts', 'parts', 'parts/a']],
  ['mv of a folder', 'mv parts t; mv t Parts', '', ['Parts', 'Parts/a', 'button.ts']],
  [
    "a new file beside the user's of another case",
    'echo 1 > notes',
    'echo mine > NOTES',
    ['NOTES', 'button.ts', 'parts', 'parts/a'],
  ],
])('on a disk that ignores case, %s gives the right names', async ([, task, user, names], { skip }) => {
  const { root, home, env, remove } = createSandbox();
  onTestFinished(remove);
  const disk = join(root, 'disk');
  mkdirSync(disk);
  skip(!ignoreCase(disk), 'No disk that ignores case can be mounted here.');
  const sh = (script) => execFileSync('sh', ['-ec', script], { cwd: disk, env, stdio: 'pipe' });
  sh(`git init -q project; cd project; mkdir parts; echo button > button.ts; echo a > parts/a; git add .; git commit -qm a
    git worktree add -q --detach ../work; ${user}`);
  sh(`cd work; ${task}`);
  const [own, checkout] = await Promise.all(['work', 'project'].map((name) => findCheckout(join(disk, name), env)));
  const to = await snapshot(own, { earlier: 'main' });
  await withStage(checkout, async (stage) => {
    const { writes, conflicts } = await planMerge(checkout, 'main', to, stage);
    expect(conflicts).toEqual(user ? [{ path: 'notes', isInTheWay: true }] : []);
    if (!user) await writeAll(home, checkout, writes, {}, async () => {});
  });
  expect(
    readdirSync(checkout.top, { recursive: true })
      .filter((name) => !name.startsWith('.git'))
      .sort(),
  ).toEqual(names);
});
