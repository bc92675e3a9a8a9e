// Decides whether an action runs, runs confined, is refused, or is put to the user.
import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import type { Action, FileChange } from '../../agents/driver.ts';
import type { Use } from '../../agents/project/allow-rules.ts';
import { isAllowed } from '../../core/allow.ts';
import { shellWord } from '../../core/shell-word.ts';
import { PROTECTED_EDIT, pathsThatGitObeys } from '../../sandbox/protected-paths.ts';
import { readOutsideRequest } from '../../sandbox/refusals.ts';
import { temporaryFolder } from '../../sandbox/temporary-folder.ts';
import { type Grant, type OpenQuestion, rightsOf } from '../../store/grant.ts';
import { type TaskRef, taskFolder } from '../../store/layout.ts';
import { sha256 } from '../../system/hash.ts';
import { isInside, realTarget, shownPath } from '../../system/paths.ts';
import { workspaceOf } from '../../tasks/spec/sandbox.ts';
import { loginFiles } from './task-sandbox.ts';

/** The files in its task's folder that a worker is meant to write. */
const OWN_FILES = /^(?:plan\.md|context\.md|mailbox\/\d+\.(?:question|done))$/;
/** How the key of an `always` for a prefix starts. */
const PREFIX_KEY = 'prefix:';
/** How the keys start for a command that is asked about and stays in the sandbox. They never let one out. */
const INSIDE_KEY = 'inside:';

export interface Circumstances {
  grant: Grant;
  ref: TaskRef;
  /** The `allow` prefixes of the config and the task. */
  prefixes: readonly string[];
  /** Whether the worker has a sandbox, and whether that would hold the command at hand. */
  hasSandbox?: boolean;
  canConfine?: boolean;
  /** Gives the test of whether a trusted rule of the project allows a command or a tool. */
  projectAllows?(): Promise<(use: Use) => boolean>;
}

/** What the user is asked. */
export type Approval = Required<Pick<OpenQuestion, 'text' | 'keys' | 'always'>> & Pick<OpenQuestion, 'diff'>;

export type Ruling =
  /** `allow` rests on the user's consent. `unasked` is for what the permission or the project allows, unconfined. */
  | { verdict: 'allow' | 'confine' | 'unasked' }
  | { verdict: 'deny'; text: string }
  /** `staysInside` is set for a command that is confined even once it is allowed. */
  | ({ verdict: 'ask'; staysInside?: boolean } & Approval);

const workspaceHolding = (path: string, grant: Grant) => workspaceOf(grant).find((folder) => isInside(folder, path));
const isApproved = ({ approved }: Grant, keys: readonly string[]) => keys.every((key) => approved.always.includes(key));

async function judgeCommand(action: Extract<Action, { kind: 'command' }>, given: Circumstances): Promise<Ruling> {
  const { grant, hasSandbox, canConfine } = given;
  const rights = rightsOf(grant);
  const { command, reason } = readOutsideRequest(action.command);
  const cwd = action.cwd ? realTarget(action.cwd) : grant.cwd;
  const elsewhere = workspaceHolding(cwd, grant) ? '' : ` (in ${action.cwd})`;
  const leaves = hasSandbox === true && (action.sandbox === 'outside' || reason !== undefined);
  const plain = `Run${elsewhere}: ${command}`;
  const staysInside = canConfine === true && action.mustAsk === true && !leaves;
  const scope = staysInside ? INSIDE_KEY : '';
  const [once, prefixKey] = [sha256(`${scope}${plain}`), `${scope}${PREFIX_KEY}`];
  const chosen = grant.approved.always.flatMap((key) => (key.startsWith(prefixKey) ? key.slice(prefixKey.length) : []));
  const allowed: Ruling = { verdict: staysInside ? 'confine' : 'allow' };
  const mayWrite = rights !== 'read_only';
  const listed = rights === 'auto' && !elsewhere ? given.prefixes : [];
  const prefixes = mayWrite && !elsewhere ? [...listed, ...chosen] : [];
  const text = leaves ? `Run outside the sandbox${elsewhere}: ${command}` : plain;
  if (isAllowed(command, listed)) return { verdict: 'allow' };
  if (mayWrite && (isApproved(grant, [once]) || isAllowed(command, prefixes))) return allowed;
  // A parked worker repeats the command that the user has allowed since, and that is to run outside.
  const isHeld = leaves || action.mustAsk || grant.approved.once.includes(once);
  if (canConfine && !isHeld) return { verdict: 'confine' };

  const [{ onlyReads }, { alwaysPrefixes }] = await Promise.all([
    import('../../sandbox/read-only.ts'),
    import('../../sandbox/prefixes.ts'),
  ]);
  const isUnconfinedWork = rights === 'auto' && !hasSandbox && !elsewhere && !action.mustAsk;
  const verify = isUnconfinedWork ? grant.verify : undefined;
  if (command.trim() === verify && cwd === grant.cwd) return { verdict: 'allow' };
  let usesPrefix = false;
  const passes = (words: string[]) => {
    const part = words.map(shellWord).join(' ');
    const isCovered =
      isAllowed(part, prefixes) || (verify !== undefined && isAllowed(part, [verify]) && isAllowed(verify, [part]));
    usesPrefix ||= isCovered;
    return isCovered;
  };
  if (onlyReads(command, { cwd, passes })) {
    if (usesPrefix) return allowed;
    if (rights !== 'ask' && !hasSandbox && !action.mustAsk) return { verdict: 'unasked' };
  }
  if (isUnconfinedWork && given.projectAllows) {
    const allows = await given.projectAllows();
    if (onlyReads(command, { cwd, passes: (words) => passes(words) || allows({ words }) }))
      return { verdict: 'unasked' };
  }
  if (!mayWrite) return { verdict: 'deny', text };
  const offered = ((!elsewhere && alwaysPrefixes(command, { cwd })) || []).map((words) =>
    words.map(shellWord).join(' '),
  );
  const where = hasSandbox && !staysInside ? ', outside the sandbox' : '';
  return {
    verdict: 'ask',
    staysInside,
    text: leaves && reason ? `${text}\nThe worker's reason: ${reason}` : text,
    keys: { once, always: [once, ...offered.map((prefix) => `${prefixKey}${prefix}`)] },
    always: offered.length
      ? `commands that start with ${offered.map((prefix) => `\`${prefix}\``).join(' or ')}${where}`
      : `this exact command${where}`,
  };
}

/** What git obeys in each folder. It is looked up once, since only an approved command can change it. */
const obeyed = new Map<string, Promise<string[]>>();

async function isOrdinaryFile(path: string, { grant, ref }: Circumstances): Promise<boolean> {
  if (isInside(ref.root, path) && !isInside(ref.root, grant.cwd)) return false;
  if (isInside(ref.home, path) && !isInside(ref.home, grant.cwd)) return false;
  // The whole of a worktree is the task's own, also where the task works in a subfolder.
  const top = grant.worktree && isInside(grant.worktree.path, path) ? grant.worktree.path : undefined;
  const folder = workspaceHolding(path, grant) ?? top;
  if (folder === undefined || PROTECTED_EDIT.test(relative(folder, path))) return false;
  const paths = obeyed.get(folder) ?? pathsThatGitObeys(folder, process.env);
  obeyed.set(folder, paths);
  return !(await paths).some((place) => !isInside(place, folder) && isInside(place, path));
}

/** What happens to one file, as the approval says it. */
function effectOn(path: string, changes: readonly FileChange[]): string {
  const change = changes.find((known) => realTarget(known.path) === path);
  if (change && ('deletes' in change || ('movesTo' in change && change.movesTo))) return 'deletes it';
  return existsSync(path) ? 'changes it' : 'creates it';
}

async function judgeEdit(
  { paths: named, changes = [], mustAsk }: Extract<Action, { kind: 'edit' }>,
  given: Circumstances,
): Promise<Ruling> {
  const { grant, ref } = given;
  const paths = named.map((path) => realTarget(path));
  const files = paths.map((path) => `${shownPath(grant.cwd, path)} (${effectOn(path, changes)})`);
  const text = `Edit: ${files.join(', ') || 'files that the agent does not name'}`;
  if (rightsOf(grant) === 'read_only') return { verdict: 'deny', text };
  const isScratch = (path: string) => grant.permission === 'auto' && isInside(temporaryFolder(ref.id), path);
  const isOwn = (path: string) => OWN_FILES.test(relative(taskFolder(ref), path)) || isScratch(path);
  const others = paths.filter((path) => mustAsk || !isOwn(path));
  const scopes = await Promise.all(
    others.map(async (path) => (!mustAsk && (await isOrdinaryFile(path, given)) ? 'workspace' : path)),
  );
  const covered = paths.length ? [...new Set(scopes)] : ['unnamed'];
  const always = covered.map((scope) => `edit:${scope}`);
  if (
    isApproved(
      grant,
      always.filter((key) => grant.permission !== 'auto' || key !== 'edit:workspace'),
    )
  )
    return { verdict: 'unasked' };
  const described: Record<string, string> = {
    workspace: "the workspace's ordinary files",
    unnamed: 'files that the agent does not name',
  };
  return {
    verdict: 'ask',
    text,
    diff: changes.length ? (await import('./edit-diff.ts')).editDiff(changes, grant.cwd) : undefined,
    // A yes covers this content, and no other for the same files.
    keys: { once: sha256(JSON.stringify([text, changes])), always },
    always: `any edit of ${covered.map((scope) => described[scope] ?? shownPath(grant.cwd, scope)).join(' and ')}`,
  };
}

/** Whether a confined command could read all of a path. */
function isReadable(named: string, { home }: TaskRef): boolean {
  const path = realTarget(named);
  const hidden = [home, ...loginFiles(process.env)].map((place) => realTarget(place));
  return !hidden.some((place) => isInside(place, path) || isInside(path, place));
}

/** Judges an action by the task's permission and by what the user has already allowed. */
export async function judge(action: Action, given: Circumstances): Promise<Ruling> {
  const rights = rightsOf(given.grant);
  if (rights === 'danger') return { verdict: 'allow' };
  if (action.kind === 'command') return judgeCommand(action, given);
  if (action.kind === 'edit') return judgeEdit(action, given);
  if (rights !== 'ask' && action.reads?.every((path) => isReadable(path, given.ref))) return { verdict: 'unasked' };
  const text = `Use ${action.name}: ${action.input}`;
  const always = [`tool:${action.name}`];
  if (rights === 'read_only') return { verdict: 'deny', text };
  if (isApproved(given.grant, always)) return { verdict: 'allow' };
  if (rights === 'auto' && !action.mustAsk && (await given.projectAllows?.())?.(action)) return { verdict: 'unasked' };
  return { verdict: 'ask', text, keys: { once: sha256(text), always }, always: `any use of ${action.name}` };
}
