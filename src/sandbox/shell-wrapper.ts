// The script through which an agent starts each command, and the runner's end of it. The script is bash and talks over
// bash's /dev/tcp, because starting Node for each command would cost more than the sandbox does.

import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../core/errors.ts';
import { shellWord } from '../core/shell-word.ts';
import { listFolder, readPlain } from '../system/files.ts';
import { randomHex } from '../system/hash.ts';
import { findProgram, searchFolders } from '../system/locate.ts';
import { realTarget } from '../system/paths.ts';
import { processTable } from '../system/process-table.ts';

/** How much of the end of a command's output is searched for a refusal by the sandbox. */
const OUTPUT_TAIL_BYTES = 64 * 1024;
/** How long the processes inside a sandbox get to follow a wrapper that was killed. */
const DYING_MS = 200;

/** One start of the wrapper. */
export interface WrapperCall {
  /** `shell`: as the agent's shell. `run`: by a redirected command. `hook`: as the agent's hook, with its input. */
  mode: string;
  args: string[];
  cwd: string;
}

/** What the wrapper does. */
export type Plan =
  /** Shell code that takes the wrapper over. */
  | { code: string }
  /**
   * A command whose end is reported, with the end of its output unless that is `unread`. What `ended` returns is printed
   * after it.
   */
  | { watched: string; unread?: boolean; ended(output: string): Promise<string> };

export interface WrapperSetup {
  /** Where the script is written. Its folder must be private, and hidden from confined commands. */
  path: string;
  /** The shell that the wrapper stands in for. */
  shell: string;
  programs: { bash: string; tee: string; tail: string };
  /** A bash test that holds for the worker's commands, and not for what the agent runs for itself. */
  isCommand: string;
  plan(call: WrapperCall): Promise<Plan>;
}

const addressFile = (wrapper: string) => join(dirname(wrapper), 'address');

function script({ path, shell, programs, isCommand }: WrapperSetup): string {
  return `#!${realTarget(programs.bash)} -p
case $1 in
  run) ;;
  hook) IFS= read -r -d '' _input; set -- hook "$_input" ;;
  *) if ${isCommand}; then set -- shell "$@"; else exec ${shellWord(shell)} "$@"; fi ;;
esac
_call=${shellWord(dirname(path))}/$$
printf '%s\\0' "$PWD" "$@" >"$_call.request" &&
  read -r _port _token <${shellWord(addressFile(path))} &&
  exec 9<>"/dev/tcp/127.0.0.1/$_port" && echo "$_token $$" >&9 && read -r _ <&9 && . "$_call.plan"
echo 'dispatch: The command did not run, because its task has ended.' >&2
exit 126
`;
}

/** Passes a command's output on as it comes, and keeps the end of it for the runner. */
const reading = (command: string, { tee, tail }: WrapperSetup['programs']) => `
{ ${command} 2>&1 3>&- 9>&- | ${shellWord(tee)} /dev/fd/4 4>&1 >&3 | ${shellWord(tail)} -c ${OUTPUT_TAIL_BYTES} >"$_call.output"
_status=\${PIPESTATUS[0]}; } 3>&1`;

const watching = ({ watched, unread }: Extract<Plan, { watched: string }>, programs: WrapperSetup['programs']) => `
${unread ? `${watched} 9>&-; _status=$?` : reading(watched, programs)}
echo >&9
IFS= read -r _note <&9
[ -z "$_note" ] || printf '\\n%s\\n' "$_note"
exit "$_status"
`;

/** The next thing that a wrapper sends, or nothing once it has gone. */
function nextFrom(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve) => {
    if (socket.destroyed) resolve(undefined);
    socket.once('data', (chunk) => resolve(String(chunk))).once('close', () => resolve(undefined));
  });
}

async function serve(socket: Socket, setup: WrapperSetup, token: string): Promise<void> {
  const [, given, pid] = /^(\w+) (\d+)\n$/.exec((await nextFrom(socket)) ?? '') ?? [];
  if (given !== token) return;
  const file = (kind: string) => join(dirname(setup.path), `${pid}.${kind}`);
  const take = (kind: string) => {
    const text = readPlain(file(kind))?.toString('utf8') ?? '';
    rmSync(file(kind), { force: true });
    return text;
  };
  const [cwd = '', mode = '', ...args] = take('request').split('\0').slice(0, -1);
  const plan = await setup.plan({ mode, args, cwd }).catch((error): Plan => {
    const refusal = `dispatch: The command did not run, because its sandbox could not be set up: ${messageOf(error)}`;
    return { code: `printf '%s\\n' ${shellWord(refusal)} >&2; exit 126` };
  });
  let isWhole = false;
  try {
    writeFileSync(file('plan'), 'code' in plan ? plan.code : watching(plan, setup.programs));
    socket.write('\n');
    isWhole = (await nextFrom(socket)) !== undefined;
  } finally {
    rmSync(file('plan'), { force: true });
    if ('watched' in plan) {
      if (!isWhole) await sleep(DYING_MS);
      socket.write(`${await plan.ended(take('output'))}\n`);
    }
  }
}

/** Writes the wrapper and serves its calls. Returns the function that stops that. */
export function serveWrapper(setup: WrapperSetup, onFault: (error: unknown) => void): () => void {
  const folder = dirname(setup.path);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (const name of listFolder(folder)) rmSync(join(folder, name), { force: true });
  writeFileSync(setup.path, script(setup), { mode: 0o700 });
  const token = randomHex(16);
  const sockets = new Set<Socket>();
  const stopped = new AbortController();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    serve(socket, setup, token)
      .catch(onFault)
      .finally(() => socket.end());
  });
  async function listen(): Promise<void> {
    // The agent is started first. It has no command until its model has answered.
    await setImmediate();
    if (stopped.signal.aborted) return;
    await once(server.listen({ port: 0, host: '127.0.0.1', signal: stopped.signal }), 'listening');
    const address = server.address();
    if (typeof address === 'object') writeFileSync(addressFile(setup.path), `${address?.port} ${token}\n`);
  }
  listen().catch(onFault);
  return () => {
    stopped.abort();
    for (const socket of sockets) socket.destroy();
  };
}

/** Whether an agent that looks for bash on PATH would now find another than the wrapper. `pid` leads its group. */
export function isShadowed(wrapper: string, pid: number): boolean {
  return processTable()
    .all('PATH')
    .filter(
      (row) =>
        row.group === pid && row.value !== undefined && (row.pid === pid || row.value.includes(dirname(wrapper))),
    )
    .some(({ value }) => findProgram(basename(wrapper), searchFolders(value)) !== wrapper);
}
