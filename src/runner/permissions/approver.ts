import type { Action, Decision } from '../../agents/driver.ts';
import { projectAllows } from '../../agents/project/allow-rules.ts';
import { LIMITS } from '../../core/limits.ts';
import { oneLine } from '../../core/text.ts';
import { parseVerdict } from '../../core/verdict.ts';
import { readOutsideRequest } from '../../sandbox/refusals.ts';
import type { Grant } from '../../store/grant.ts';
import type { PendingQuestions } from '../pending-questions.ts';
import type { Prepared } from '../prepare.ts';
import type { TaskWriter } from '../task-writer.ts';
import type { Confinement } from './confinement.ts';
import { type Approval, type Circumstances, judge } from './policy.ts';

function spendApproval({ approved }: Grant, key: string): boolean {
  const at = approved.once.indexOf(key);
  if (at !== -1) approved.once.splice(at, 1);
  return at !== -1;
}

/** Whether an entry of `denied` names a command. An entry is a label, a colon and the command, which may be cut. */
function names(entry: string, command: string): boolean {
  const named = oneLine(
    entry.slice(entry.indexOf(': ') + 2).split("\nThe worker's reason")[0] ?? '',
    LIMITS.eventTextBytes,
  );
  const whole = oneLine(command, LIMITS.eventTextBytes);
  return named.endsWith('…') ? whole.startsWith(named.slice(0, -1)) : named === whole;
}

/** Gives one agent process the decisions on its actions: the policy's, or else the user's. */
export class Approver {
  readonly #writer: TaskWriter;
  readonly #questions: PendingQuestions;
  readonly #confinement: Confinement;
  readonly #rules: Pick<Circumstances, 'prefixes' | 'projectAllows'>;

  constructor(writer: TaskWriter, prepared: Prepared, questions: PendingQuestions, confinement: Confinement) {
    const { config, grant, agent, settings } = prepared;
    this.#writer = writer;
    this.#questions = questions;
    this.#confinement = confinement;
    this.#rules = {
      prefixes: [...config.allow, ...(grant.options.allow ?? [])],
      projectAllows: projectAllows(agent.builtin?.command, settings.project),
    };
  }

  async approve(action: Action, signal?: AbortSignal): Promise<Decision> {
    const reach = action.kind === 'command' ? await this.#confinement.reach(action) : {};
    const grant = this.#writer.peek();
    const ruling = await judge(action, { grant, ref: this.#writer.ref, ...this.#rules, ...reach });
    if (ruling.verdict === 'deny') return this.#refuse(ruling.text, 'This task is read-only.');
    if (ruling.verdict === 'ask') {
      const { verdict: _verdict, staysInside, ...approval } = ruling;
      const decision = await this.#consent(approval, grant, signal);
      // The wrapper confines a command that it was not told to expect.
      if (!decision.allow || staysInside) return decision;
    }
    this.#confinement.expect(action, ruling.verdict === 'confine');
    if (ruling.verdict === 'confine' || ruling.verdict === 'unasked') return { allow: true, unasked: true };
    if (action.kind === 'command') this.#unlist(readOutsideRequest(action.command).command);
    return { allow: true };
  }

  async #consent(approval: Approval, grant: Grant, signal?: AbortSignal): Promise<Decision> {
    const { text, keys } = approval;
    const spend = () => this.#writer.change((tx) => spendApproval(tx.grant, keys.once));
    // What the user cannot be shown whole, they cannot consent to.
    if (Buffer.byteLength(text) > LIMITS.questionBytes)
      return this.#refuse(text, 'It is too long to show for approval.');
    if (grant.approved.once.includes(keys.once) && spend()) return { allow: true };
    if (grant.options.on_approval === 'deny')
      return this.#refuse(text, 'It needs an approval, and nobody is there to give one.');
    const verdict = parseVerdict(await this.#questions.approve(approval, signal));
    if (verdict?.word === 'allow') spend();
    if (verdict && verdict.word !== 'deny') return { allow: true };
    return { allow: false, reason: `The user denied this${verdict?.reason ? `: ${verdict.reason}` : '.'}` };
  }

  #refuse(denied: string, reason: string): Decision {
    this.#writer.emit({ type: 'warning', message: reason, denied });
    return { allow: false, reason };
  }

  /** A command that a sandbox blocked, and that now runs outside it, was not denied after all. */
  #unlist(command: string): void {
    this.#writer.later((tx) => {
      for (const denied of tx.record.denied.filter((entry) => names(entry, command))) {
        tx.emit({ type: 'warning', message: 'It was allowed after all.', denied, undone: true });
      }
    });
  }
}
