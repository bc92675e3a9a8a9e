// Sends SIGKILL to the servers, runners and agents of a chaos run. Each is named by its pid and its start time.
import { existsSync, watch } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, isAlive, signalProcess } from './world.mjs';

/** Kills keep in step with the work, on a machine of any speed, so that they do not all hit processes that only start. */
const KILLS_PER_TASK = 12;
const AMBUSH_MS = 200;

/** Those of the tasks in use, and of the newest, which may be warm. */
const runners = (world) =>
  [...new Set([...world.live, ...world.tasks.slice(-12)])].flatMap(({ id }) => world.grant(id).runner ?? []);

/** The next process to take the queue's lock or a task's, a moment after it has. */
async function lockHolder(world, random) {
  const folders = [join(world.home, 'queue', 'locks'), ...world.live.map(({ id }) => world.runtime(id, 'locks'))];
  // Servers take locks the most often, and cost the most to replace.
  const spared = random.chance(0.75) ? world.servers.map(({ identity }) => `${identity?.pid}.`) : [];
  const isTaken = (folder, name) => !spared.some((pid) => name.startsWith(pid)) && existsSync(join(folder, name));
  const watchers = [];
  const claim = await new Promise((resolve) => {
    setTimeout(resolve, AMBUSH_MS);
    for (const folder of folders.filter((path) => existsSync(path))) {
      watchers.push(watch(folder, (_kind, name) => isTaken(folder, name) && resolve({ folder, name })));
    }
  });
  for (const watcher of watchers) watcher.close();
  if (!claim) return undefined;
  if (random.chance(0.7)) await sleep(random.below(8));
  const [pid, start] = claim.name.split('.');
  return { pid: Number(pid), start, claim: join(claim.folder, claim.name) };
}

/** A runner's agent, and then the runner itself, which by then is recording that death. */
const bothOf = (runner) => (runner ? [...runner.children.slice(-1), runner] : []);

async function chooseVictims(world, random) {
  const servers = world.servers.map(({ identity }) => identity);
  const working = runners(world).filter(({ children }) => children.length);
  const roll = random.below(100);
  if (roll < 2) return [...servers, ...runners(world).flatMap(bothOf)];
  if (roll < 4) return [random.pick(servers)];
  if (roll < 8) return [random.pick(runners(world))];
  if (roll < 20) return [random.pick(working)];
  if (roll < 30) return [random.pick(working)?.children.at(-1)];
  if (roll < 75) return bothOf(random.pick(working));
  return [await lockHolder(world, random)];
}

/** False where it had already gone. */
async function kill(world, victim) {
  if (!victim || !isAlive(victim)) return false;
  const isServer = world.servers.some(({ identity }) => identity?.pid === victim.pid);
  if (isServer) world.killed.add(victim.pid);
  signalProcess(victim.pid, 'SIGKILL');
  world.count(isServer ? 'servers' : victim.token || victim.claim ? 'runners' : 'agents');
  if (victim.claim && (await eventually(() => !isAlive(victim))) && existsSync(victim.claim)) world.count('locked');
  return true;
}

export async function runKiller(world, random, kills) {
  const finished = () => world.tasks.length - world.live.length;
  let done = 0;
  const strike = async () => {
    await sleep(random.below(80));
    if (done >= (finished() + 1) * KILLS_PER_TASK) return false;
    for (const victim of await chooseVictims(world, random)) {
      if (done < kills && (await kill(world, victim))) done++;
      await sleep(random.below(40));
    }
    return done === kills;
  };
  if (!(await eventually(strike, () => done + finished()))) world.faults.add(`The tasks stopped after ${done} kills.`);
}
