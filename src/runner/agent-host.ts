import { closeSync, constants, fstatSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { DispatchError } from '../core/errors.ts';
import type { TaskRef } from '../store/layout.ts';
import { rawOutputPath, taskSubfolder } from '../store/task-files.ts';
import { clearPath, copyBytes, openPlain, readRange } from '../system/files.ts';
import { debug } from '../system/log.ts';
import { sweepAfter } from '../system/memory.ts';
import { endRun, identify, isAlive, type ProcessIdentity } from '../system/processes.ts';
import { redactStream } from '../system/secrets.ts';
import type { TaskWriter } from './task-writer.ts';

/** How long an agent has to stop by itself when asked, and then after SIGTERM. */
const ASK_GRACE_MS = 1500;
const TERM_GRACE_MS = 3000;

/** One stream of one attempt, written to disk as it comes. */
class RawOutput {
  readonly #fd: number;
  readonly #redactor: ReturnType<typeof redactStream>;
  #closed = false;

  constructor(ref: TaskRef, attempt: number, stream: 'stdout' | 'stderr', secrets: readonly string[]) {
    taskSubfolder(ref, 'outputs');
    const path = rawOutputPath(ref, attempt, stream);
    // Whatever is there already could be a link to a file elsewhere.
    clearPath(path);
    this.#fd = openPlain(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL);
    this.#redactor = redactStream(secrets);
  }

  write(chunk: Buffer): void {
    if (!this.#closed) writeFileSync(this.#fd, this.#redactor.push(chunk));
  }

  head(maxBytes: number): string {
    return readRange(this.#fd, 0, Math.min(this.#size(), maxBytes)).toString('utf8');
  }

  copyTo(fd: number): void {
    copyBytes(this.#fd, fd, this.#size());
  }

  close(): void {
    this.#closed = true;
    try {
      this.#size();
    } catch {
      // A full disk has already stopped the task, and these are a few bytes.
    }
    closeSync(this.#fd);
  }

  #size(): number {
    writeFileSync(this.#fd, this.#redactor.end());
    return fstatSync(this.#fd).size;
  }
}

/** The processes of one attempt, and what they print. */
export class AgentHost {
  readonly output: Record<'stdout' | 'stderr', RawOutput>;
  readonly #writer: TaskWriter;
  readonly #limitMb: number;
  readonly #children: ProcessIdentity[] = [];
  #agent?: ProcessIdentity;
  #printed = 0;

  constructor(writer: TaskWriter, limitMb: number) {
    this.#writer = writer;
    this.#limitMb = limitMb;
    // The attempt is counted in the same write as its agent's process, so that the agent's start waits for no sync.
    const number = writer.peek().attempts;
    writer.later(({ grant }) => {
      grant.attempts = number + 1;
    });
    const open = (stream: 'stdout' | 'stderr') => new RawOutput(writer.ref, number, stream, writer.secrets);
    this.output = { stdout: open('stdout'), stderr: open('stderr') };
  }

  /** Notes a process in the grant, so that it can be ended if this runner dies. */
  adopt(pid: number, isAgent: boolean): void {
    const child = identify(pid);
    if (child) {
      debug('agent', `started ${isAgent ? 'the agent' : 'a check'} as process ${pid}`);
      if (isAgent) this.#agent = child;
      this.#children.push(child);
      this.#writer.later(({ grant }) => grant.runner?.children.push(child));
    }
    // An agent that has already ended counts too. A reader must know of its attempt before it finds its message.
    if (isAgent) this.#writer.flush();
  }

  get agentLives(): boolean {
    return this.#agent !== undefined && isAlive(this.#agent);
  }

  keep(stream: 'stdout' | 'stderr', chunk: Buffer): void {
    const room = this.#limitMb * 1024 * 1024 - this.#printed;
    this.#printed += chunk.length;
    sweepAfter(chunk.length);
    if (chunk.length <= room) this.output[stream].write(chunk);
    else if (room >= 0) {
      const hint = 'Have it print less, or raise max_output_mb in the config; then resume.';
      throw new DispatchError('limit_exceeded', `The agent printed more than ${this.#limitMb} MiB.`, hint);
    }
  }

  /** `leaving` is the agent's own way out. Resolves when no process is left. */
  async shutDown(leaving: Promise<void>): Promise<void> {
    await Promise.race([leaving.catch(() => {}), sleep(ASK_GRACE_MS)]);
    await endRun({ token: this.#writer.token, children: this.#children }, TERM_GRACE_MS);
    this.output.stdout.close();
    this.output.stderr.close();
  }
}
