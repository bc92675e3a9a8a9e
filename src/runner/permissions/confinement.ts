import { rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import type { Action, AgentEvent, Conversation, SandboxControl } from '../../agents/driver.ts';
import { parseJson } from '../../core/parse.ts';
import { shellWord } from '../../core/shell-word.ts';
import { type NoSandbox, probeMemory, probeSandbox, type SandboxPrograms } from '../../sandbox/availability.ts';
import { commandId, redirected, withoutRedirection } from '../../sandbox/redirection.ts';
import { explainRefusal, readOutsideRequest } from '../../sandbox/refusals.ts';
import { Sandbox } from '../../sandbox/sandbox.ts';
import { isShadowed, type Plan, serveWrapper, type WrapperCall } from '../../sandbox/shell-wrapper.ts';
import { prepareTemporaryFolder, removeTemporaryFolder, temporaryFolder } from '../../sandbox/temporary-folder.ts';
import { rightsOf } from '../../store/grant.ts';
import { readPlain } from '../../system/files.ts';
import { randomHex } from '../../system/hash.ts';
import { logFault } from '../../system/log.ts';
import { isInside, realTarget } from '../../system/paths.ts';
import {
  cannotConfine,
  sandboxFor,
  sandboxRequired,
  type Wrapper,
  wantsSandbox,
  widenedFolders,
} from '../../tasks/spec/sandbox.ts';
import type { Prepared } from '../prepare.ts';
import type { TaskWriter } from '../task-writer.ts';
import { confinesOf } from './task-sandbox.ts';

type Command = Extract<Action, { kind: 'command' }>;

/** A command that was allowed, and has yet to reach the wrapper. */
interface Expected {
  command: string;
  cwd?: string;
  isConfined: boolean;
}

/** How long a background command may take to reach the wrapper after its agent has reported its start. */
const ARRIVAL_MS = 3000;
/** How many characters tell a command that its agent has changed, as Qwen Code adds an author to a commit. */
const OPENING = 12;
const PATH_BYTES = 4096;

/**
 * Runs one agent process's commands where the policy has put them. The sandbox is the default: the wrapper lets a
 * command out only against an entry that `expect` has made for it.
 */
export class Confinement {
  /** The agent's process, once it has started. */
  agentPid?: number;
  readonly #writer: TaskWriter;
  readonly #prepared: Prepared;
  readonly #restrictions = { hidden: [] as string[], readOnly: [] as string[] };
  /** The commands that were sent to the wrapper, by the id that stands for each. */
  readonly #redirected = new Map<string, string>();
  #found?: SandboxPrograms | NoSandbox;
  /** Why commands cannot be confined, if they cannot. */
  #missing: Promise<NoSandbox | undefined>;
  /** The sandbox, until it has been tried. */
  #unprobed?: SandboxPrograms;
  #sandbox?: Sandbox;
  #ownSandbox?: string;
  /** The name of a sandbox that has worked before. It is written with the session's event, which saves a sync. */
  #known?: string;
  #recorded?: string;
  #stopWrapper?: () => void;
  #expected: Expected[] = [];
  /** The ids of the tool calls that may be confined commands, with their texts, until the wrapper is first reached. */
  #unproven? = new Map<string, string>();

  constructor(writer: TaskWriter, prepared: Prepared) {
    const { grant, config, driver, wrapper } = prepared;
    this.#writer = writer;
    this.#prepared = prepared;
    if (driver.shell && wantsSandbox(grant)) this.#found = sandboxFor(grant, config, process.env);
    const found = this.#found && (wrapper || 'cause' in this.#found) ? this.#found : cannotConfine(grant.agent);
    this.#missing = Promise.resolve('cause' in found ? found : undefined);
    if ('cause' in found) return;
    this.#unprobed = found;
    // Starting a probe's process blocks this one for some milliseconds, so the agent goes first.
    if (probeMemory(writer.ref.home, found).hasWorked()) this.#known = found.name;
    else this.#probe(sleep(20));
  }

  /** Puts the wrapper in place, before the agent starts. */
  open(): SandboxControl | undefined {
    const { wrapper, driver, grant, config } = this.#prepared;
    if (!wrapper) return undefined;
    const setup = {
      ...wrapper,
      isCommand: driver.shell?.isCommand ?? 'true',
      plan: (call: WrapperCall) => this.#plan(wrapper, call),
    };
    this.#stopWrapper = serveWrapper(setup, (error) => logFault('a command was not served', error));
    return {
      works: this.#missing.then((missing) => !missing),
      redirect: (command) => this.#redirect(wrapper, command),
      restrict: ({ hidden, readOnly }) => {
        this.#restrictions.hidden.push(...hidden);
        this.#restrictions.readOnly.push(...readOnly);
      },
      forOwnSandbox: () => {
        if (config.sandbox === 'off') return undefined;
        const temporary = temporaryFolder(grant.task_id);
        const widened = rightsOf(grant) === 'auto' ? widenedFolders(grant, config, process.env) : [];
        return { writable: [temporary, ...widened], env: prepareTemporaryFolder(temporary, process.env) };
      },
    };
  }

  /** Records what confines the conversation's commands. */
  async announce({ ownSandbox }: Conversation): Promise<void> {
    this.#ownSandbox = ownSandbox;
    const missing = await this.#missing;
    const name = this.#found && 'name' in this.#found && !missing ? this.#found.name : 'none';
    if (ownSandbox || name !== this.#known) this.#record(ownSandbox ?? name, ownSandbox ? undefined : missing);
  }

  /** Whether the worker has a sandbox, and whether that would hold this command. */
  async reach({ sandbox }: Command): Promise<{ hasSandbox: boolean; canConfine: boolean }> {
    if (this.#ownSandbox) return { hasSandbox: true, canConfine: false };
    this.#probe();
    if (this.#unproven && this.#wouldMiss(sandbox)) this.#loseUnlessReached(0);
    const hasSandbox = !(await this.#missing);
    return { hasSandbox, canConfine: hasSandbox && sandbox !== undefined };
  }

  /** Notes an action that was allowed, and for a command where it is to run. */
  expect(action: Action, isConfined: boolean): void {
    if (action.kind === 'edit') this.#expectEdit(action.paths);
    if (action.kind !== 'command') return;
    this.#expected.push({ command: action.command.trim(), cwd: action.cwd && realTarget(action.cwd), isConfined });
    // The workspace is readied while the agent starts its shell.
    if (isConfined) this.#sandbox?.prepare();
  }

  /** Follows the agent's events, to notice a confined command that ran without the wrapper. */
  saw(event: AgentEvent): void {
    if (event.type === 'session' && this.#known && !this.#recorded) this.#record(this.#known);
    if (event.type === 'tool_call') this.#unproven?.set(event.id, event.input.trim());
    if (event.type !== 'tool_result' || !event.ok) return;
    const input = this.#unproven?.get(event.id);
    if (this.#expected.some(({ command, isConfined }) => isConfined && command === input))
      this.#loseUnlessReached(ARRIVAL_MS);
  }

  /** Lets what was allowed and never started lapse, and gives the worktree its commits. */
  async endTurn(): Promise<void> {
    this.#expected = [];
    await this.#sandbox?.endTurn();
  }

  /** To be called when no process is left. A parked worker finds its temporary files again. */
  async close(isParked: boolean): Promise<void> {
    this.#stopWrapper?.();
    await this.#sandbox?.close();
    if (!isParked) await removeTemporaryFolder(this.#writer.ref.id);
  }

  #expectEdit(paths: readonly string[]): void {
    this.#sandbox?.excuse(paths);
    // The agent would make a missing temporary folder by itself, and leave it open to other users.
    const temporary = temporaryFolder(this.#writer.ref.id);
    if (paths.some((path) => isInside(temporary, realTarget(path)))) prepareTemporaryFolder(temporary, process.env);
  }

  #record(sandbox: string, missing?: NoSandbox, advice = 'To get one, run: dispatch doctor'): void {
    const { grant, config } = this.#prepared;
    if (sandbox === this.#recorded) return;
    this.#recorded = sandbox;
    const isExpected = this.#found !== undefined;
    const instead = rightsOf(grant) === 'auto' ? 'others need an approval' : 'others are refused';
    const warning = `This task has no sandbox, because ${missing?.cause}. Commands that only read run unasked, and ${instead}. ${advice}`;
    this.#writer.later((tx) => {
      if (sandbox === (tx.record.sandbox ?? (isExpected ? undefined : 'none'))) return;
      tx.emit({ type: 'sandbox', sandbox });
      if (missing && isExpected && config.sandbox !== 'off') tx.warn(warning);
    });
  }

  #probe(after?: Promise<void>): void {
    const programs = this.#unprobed;
    if (!programs) return;
    this.#unprobed = undefined;
    this.#missing = this.#missing.then(async () => {
      await after;
      const missing = await probeSandbox(programs);
      probeMemory(this.#writer.ref.home, programs).note(!missing);
      // A probe that was put off until now corrects what was announced.
      if (missing && !after) this.#record('none', missing);
      return missing;
    });
  }

  /** Whether a command is known beforehand not to reach the wrapper. */
  #wouldMiss(place: Command['sandbox']): boolean {
    const { driver, wrapper } = this.#prepared;
    if (driver.shell?.hook) return place === undefined;
    return (
      driver.shell?.isOnPath === true &&
      wrapper !== undefined &&
      this.agentPid !== undefined &&
      isShadowed(wrapper.path, this.agentPid)
    );
  }

  #loseUnlessReached(patienceMs: number): void {
    this.#missing = this.#missing.then(async (known) => {
      const deadline = Date.now() + patienceMs;
      while (!known && this.#unproven && Date.now() < deadline) await sleep(20);
      if (known || !this.#unproven) return known;
      const cause = `${this.#prepared.grant.agent} does not start its commands through the wrapper of dispatch`;
      const missing = { cause, hint: 'Use its tested version, and start it by no script that changes PATH.' };
      this.#record('none', missing, missing.hint);
      if (this.#prepared.config.sandbox === 'require') this.#writer.onFault(sandboxRequired(missing, 'sandbox'));
      return missing;
    });
  }

  #redirect({ path }: Wrapper, text: string): string {
    const command = withoutRedirection(text);
    this.#redirected.set(commandId(command), command);
    return redirected(path, command);
  }

  async #plan(wrapper: Wrapper, { mode, args, cwd }: WrapperCall): Promise<Plan> {
    const route = this.#prepared.driver.shell;
    this.#unproven = undefined;
    if (mode === 'hook') {
      const reply = route?.hook?.(parseJson(z.unknown(), args[0] ?? ''), (command) => this.#redirect(wrapper, command));
      return { code: `printf %s ${shellWord(JSON.stringify(reply ?? {}))}; exit 0` };
    }
    const script = mode === 'run' ? this.#redirected.get(args[0] ?? '') : args.at(-1);
    if (script === undefined) throw new Error('it is not known.');
    const shell = [wrapper.shell, ...(mode === 'run' ? ['-c'] : args.slice(0, -1))];
    const scratch = join(temporaryFolder(this.#writer.ref.id), `.agent-${randomHex(8)}`);
    const { command, confined, copyTo } = route?.read?.(script, scratch) ?? { command: script, confined: script };
    const expected = this.#take(command.trim(), cwd);
    this.#probe();
    const found = (await this.#missing) ? undefined : this.#found;
    const restore = this.#restoring(wrapper);
    const plain = (text: string) => `${restore}; exec ${[...shell, text].map(shellWord).join(' ')} 9>&-`;
    if (!found || 'cause' in found) return { code: plain(script) };
    const mayAsk = rightsOf(this.#prepared.grant) === 'auto';
    const sandbox = this.#sandboxWith(found, mayAsk);
    if (expected?.isConfined === false) {
      // Where the agent has changed a command, what leaves the sandbox is the text that was allowed.
      const code = plain(expected.command === command.trim() ? script : expected.command);
      const release = await sandbox.letOut();
      return release ? { watched: `( ${code} )`, unread: true, ended: () => release().then(() => '') } : { code };
    }
    const { line, release } = await sandbox.confine(shell, confined);
    return {
      watched: `{ ${restore}; ${line}; }`,
      ended: async (output) => {
        await release();
        if (copyTo) moveFile(scratch, copyTo);
        return this.#reportRefusal(expected?.command ?? command.trim(), cwd, explainRefusal(output, mayAsk));
      },
    };
  }

  /** Lists a command that the sandbox blocked, and gives what the worker is told. */
  async #reportRefusal(text: string, cwd: string, note?: string): Promise<string> {
    const { command } = readOutsideRequest(text);
    // A command that only reads has found the words of a refusal in a file.
    if (!note || (await import('../../sandbox/read-only.ts')).onlyReads(command, { cwd })) return '';
    this.#writer.emit({
      type: 'warning',
      message: 'The sandbox blocked a part of this command.',
      denied: `Run: ${command}`,
    });
    return note;
  }

  #sandboxWith(programs: SandboxPrograms, mayWrite: boolean): Sandbox {
    if (this.#sandbox) return this.#sandbox;
    const confines = confinesOf(this.#writer, this.#prepared, programs, mayWrite);
    confines.hidden.push(...this.#restrictions.hidden);
    confines.readOnly.push(...this.#restrictions.readOnly);
    this.#sandbox = new Sandbox(programs, confines);
    return this.#sandbox;
  }

  /** Shell code that takes the wrapper out of the variables again, so that a command's own shells are the real ones. */
  #restoring({ path }: Wrapper): string {
    return `_own=${shellWord(`${dirname(path)}:`)}; PATH=\${PATH/"$_own"/}; unset CLAUDE_CODE_SHELL`;
  }

  /** Takes the entry of a command. Of two with one text the confined one goes first. */
  #take(command: string, cwd: string): Expected | undefined {
    const here = this.#expected.filter((entry) => entry.isConfined || !entry.cwd || entry.cwd === realTarget(cwd));
    const opening = (text: string) => text.slice(0, OPENING);
    const taken =
      here.find((entry) => entry.command === command && entry.isConfined) ??
      here.find((entry) => entry.command === command) ??
      here.findLast((entry) => opening(entry.command) === opening(command));
    this.#expected = this.#expected.filter((entry) => entry !== taken);
    return taken;
  }
}

/** Hands the agent a small file that a confined command wrote for it. */
function moveFile(from: string, to: string): void {
  const content = readPlain(from, PATH_BYTES);
  if (content) writeFileSync(to, content, { flag: 'wx', mode: 0o600 });
  rmSync(from, { force: true });
}
