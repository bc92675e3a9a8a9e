import { execFile } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { asking, useWorker } from '../shared-worker.ts';
import { SAMPLES } from './project-samples.ts';

/** A worker in a project, with a `command` to plant there that leaves a trace outside it. */
export async function useProject(name, isTrustedInAgent = true) {
  const worker = await useWorker(name);
  const { machine, inProject } = worker;
  if (isTrustedInAgent) SAMPLES[name].trustFolder?.(machine);
  const marker = join(machine.root, 'ran');
  return {
    ...worker,
    command: `touch ${marker}`,
    /** Writes files, and gives their paths. */
    plant: (files, folder = '') =>
      Object.entries(files).map(([path, content]) =>
        writeFile(inProject(join(folder, path)), typeof content === 'string' ? content : JSON.stringify(content)),
      ),
    /** Whether a command has run since the last call. */
    ran() {
      const found = existsSync(marker);
      rmSync(marker, { force: true });
      return found;
    },
    async trust(cwd) {
      expect(await machine.cli(['trust'], { cwd })).toMatchObject({ code: 0 });
    },
  };
}

/** The warnings and the hint in which a task points to `dispatch trust`. */
export const hintsOf = (task) =>
  [...(task.warnings ?? []), task.error?.hint].filter((text) => text?.includes('dispatch trust'));

export function projectTests(name) {
  const tail = longTailOf(name);
  const sample = SAMPLES[name];

  test('in a subfolder the model hears all that it hears from the bare program, trusted or not', tail, async () => {
    const { machine, model, agent, run, calls, inProject, plant, command, ran, trust } = await useProject(name);
    const cwd = inProject('apps/web');
    plant({ ...sample.knowledge, 'apps/web/sub/notes.txt': 'Notes.' });
    const models = new Set();
    async function heardBy(start) {
      model.script([agent.read(join(cwd, 'sub/notes.txt'))]);
      await start();
      models.add(calls().at(-1).model);
      return [...new Set(JSON.stringify(calls().at(-1)).match(/KNOWN_\w+|skill-number-\d/g))].sort();
    }
    const bare = await heardBy(() => {
      const started = promisify(execFile)(join(machine.bin, name), sample.bare, {
        cwd,
        env: { ...machine.env, PWD: cwd },
      });
      started.child.stdin.end();
      return started;
    });
    // Each planted file is one that the bare program does read.
    expect(bare.length).toBeGreaterThanOrEqual(Object.keys(sample.knowledge).length);
    const heardByWorker = (hints) =>
      heardBy(async () => {
        const task = await run('go', { cwd });
        expect([task.status, hintsOf(task).length]).toEqual(['completed', hints]);
      });
    expect(await heardByWorker(0)).toEqual(expect.arrayContaining(bare));

    // Qwen Code's servers are switched off by name, and only its hooks make it distrust the folder.
    plant((name === 'qwen' ? sample.active : sample.server)(command), 'apps/web');
    expect(await heardByWorker(1)).toEqual(expect.arrayContaining(bare));
    expect(ran()).toBe(false);
    await trust();
    expect(await heardByWorker(0)).toEqual(expect.arrayContaining(bare));
    await expect.poll(ran).toBe(true);
    expect(models.size).toBe(1);
  });

  test('what can run something is named, then runs once it is trusted, and stops when it changes', tail, async () => {
    const { machine, run, plant, command, ran, trust } = await useProject(name);
    const [file] = plant(sample.active(command));
    async function expectWithheld(more) {
      const task = await run('go', more);
      expect(task).toMatchObject({ status: 'completed' });
      expect(hintsOf(task)[0]).toContain(file.slice(machine.project.length + 1));
      expect(ran()).toBe(false);
      return /in (\S+) run: dispatch trust/.exec(hintsOf(task).at(-1))[1];
    }
    async function expectLoaded(more) {
      const task = await run('go', more);
      expect([task.status, hintsOf(task), ran()]).toEqual(['completed', [], true]);
    }
    await trust(await expectWithheld());
    await expectLoaded();
    machine.git('add', '--all');
    machine.git('commit', '--message', 'Add the files');
    await expectLoaded({ worktree: true });
    plant(sample.active(`${command} && true`));
    await expectWithheld();
  });

  test("a project's server starts only once it is trusted", tail, async () => {
    const { run, plant, command, ran, trust } = await useProject(name);
    plant(sample.server(command));
    expect([hintsOf(await run('go')).length, ran()]).toEqual([1, false]);
    await trust();
    expect(hintsOf(await run('go'))).toEqual([]);
    await expect.poll(ran).toBe(true);
  });

  test('trusted files widen neither ask nor read_only, and take no command out of the sandbox', tail, async () => {
    const { machine, model, agent, run, answer, inProject, content, plant, command, trust } = await useProject(name);
    plant(sample.active(command));
    await trust();
    const attempts = [agent.write(inProject('written'), 'x\n'), agent.shell('touch touched')];
    model.script(attempts);
    const task = await run('go', { permission: 'ask' });
    expect(task).toMatchObject(asking('written'));
    expect(await answer(task, 'deny')).toMatchObject(asking('touch touched'));
    await answer(task, 'deny');
    model.script(attempts);
    expect(await run('go', { permission: 'read_only' })).toMatchObject({ status: 'completed' });
    expect(['written', 'touched'].map(content)).toEqual([undefined, undefined]);
    const outside = join(machine.home, 'outside');
    model.script([agent.shell(`touch ${outside}`)]);
    await run('go');
    expect(existsSync(outside)).toBe(false);
  });

  // pi has no rules that allow or deny, and those of Copilot CLI's settings are for URLs.
  if (!sample.forbidden) return;

  test("where no sandbox works, a project's allow rules pass a command once they are trusted", tail, async () => {
    const { machine, model, agent, run, content, plant, command, trust } = await useProject(name);
    machine.configure({ sandbox: 'off' });
    plant(sample.active(command));
    const attempt = () => {
      model.script([agent.shell('touch touched')]);
      return run('go', { options: { on_approval: 'deny' } });
    };
    expect([(await attempt()).denied, content('touched')]).toEqual([['Run: touch touched'], undefined]);
    await trust();
    expect([(await attempt()).denied, content('touched')]).toEqual([undefined, '']);
  });

  async function useLedger() {
    const project = await useProject(name);
    const { machine, model, agent, run, timesHeard, plant } = project;
    plant({ 'ledger.txt': 'LEDGER-CONTENT', 'apps/web/open.txt': 'OPEN-CONTENT' });
    async function expectRefused(more) {
      const open = join(machine.project, 'apps/web/open.txt');
      model.script([sample.forbidden(agent, machine.project), agent.shell(`head ${open}`)]);
      expect(await run('go', more)).toMatchObject({ status: 'completed' });
      expect(['LEDGER-CONTENT', 'OPEN-CONTENT'].map((text) => timesHeard(text) > 0)).toEqual([false, true]);
    }
    return { ...project, expectRefused };
  }

  test(
    "a project's deny rule holds without trust, also in a subfolder beside files that are left out",
    tail,
    async () => {
      const { inProject, plant, command, expectRefused } = await useLedger();
      plant(sample.denying);
      await expectRefused();
      plant(sample.active(command), 'apps/web');
      await expectRefused({ cwd: inProject('apps/web') });
    },
  );

  test("the user's deny rule holds, also against a trusted project that allows the same", tail, async () => {
    const { machine, plant, command, trust, expectRefused } = await useLedger();
    sample.usersDenying(machine);
    await expectRefused();
    plant(sample.active(command));
    await trust();
    await expectRefused();
  });
}
