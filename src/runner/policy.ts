import { relative } from 'node:path';
import type { Action } from '../agents/driver.ts';
import { isAllowed } from '../core/allow.ts';
import { type Grant, type OpenQuestion, rightsOf } from '../store/grant.ts';
import { type TaskRef, taskFolder } from '../store/layout.ts';
import { sha256 } from '../system/hash.ts';
import { isInside, realTarget, shownPath } from '../system/paths.ts';

/** Inside a workspace, what git, dispatch or an agent would later run or obey. An edit there is always an approval. */
const PROTECTED =
  /(?:^|\/)(?:\.(?:git|dispatch|codex|pi|opencode)(?:\/|$)|\.mcp\.json$|opencode\.jsonc?$|\.(?:claude|gemini|qwen|cursor|vscode|github)\/(?:hooks\b|(?:settings|mcp|tasks)[^/]*\.json$))/i;
/** The files in its task's folder that a worker is meant to write. */
const OWN_FILES = /^(?:plan\.md|context\.md|mailbox\/\d+\.(?:question|done))$/;

type Ruling = { text: string } & (
  | { verdict: 'allow' | 'deny' }
  | { verdict: 'ask'; keys: NonNullable<OpenQuestion['keys']> }
);

const workspaceHolding = (path: string, { cwd, options }: Grant) =>
  [cwd, ...(options.add_dirs ?? [])].find((folder) => isInside(folder, path));

function isOrdinaryFile(path: string, grant: Grant, ref: TaskRef): boolean {
  if (isInside(ref.root, path) && !isInside(ref.root, grant.cwd)) return false;
  if (isInside(ref.home, path) && !isInside(ref.home, grant.cwd)) return false;
  const folder = workspaceHolding(path, grant);
  return folder !== undefined && !PROTECTED.test(relative(folder, path));
}

/** What is said of an action, whether it needs no approval, and what `always` would cover. */
function examine(action: Action, grant: Grant, ref: TaskRef, prefixes: readonly string[]) {
  const auto = grant.permission === 'auto';
  if (action.kind === 'command') {
    const elsewhere = action.cwd && !workspaceHolding(realTarget(action.cwd), grant) ? ` (in ${action.cwd})` : '';
    const text = `Run${elsewhere}: ${action.command}`;
    return { text, free: auto && !elsewhere && isAllowed(action.command, prefixes), always: [sha256(text)] };
  }
  if (action.kind === 'tool') {
    return { text: `Use ${action.name}: ${action.input}`, free: false, always: [`tool:${action.name}`] };
  }
  const paths = action.paths.map((path) => realTarget(path));
  const others = paths.filter((path) => !OWN_FILES.test(relative(taskFolder(ref), path)));
  const always = others.map((path) => (isOrdinaryFile(path, grant, ref) ? 'edit:workspace' : `edit:${path}`));
  return {
    text: `Edit: ${paths.map((path) => shownPath(grant.cwd, path)).join(', ') || 'files that the agent does not name'}`,
    free: paths.length > 0 && always.every((key) => auto && key === 'edit:workspace'),
    always: paths.length ? [...new Set(always)] : ['edit:unnamed'],
  };
}

/** Judges an action by the task's permission and by what the user has already allowed. */
export function judge(action: Action, grant: Grant, ref: TaskRef, prefixes: readonly string[]): Ruling {
  const { text, free, always } = examine(action, grant, ref, prefixes);
  const rights = rightsOf(grant);
  if (rights === 'read_only') return { verdict: 'deny', text };
  if (rights === 'danger' || free || always.every((key) => grant.approved.always.includes(key))) {
    return { verdict: 'allow', text };
  }
  return { verdict: 'ask', text, keys: { once: sha256(text), always } };
}
