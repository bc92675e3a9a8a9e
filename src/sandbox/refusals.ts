// How a worker learns that the sandbox stopped a command, and how it asks to run one outside.
import { renderPrompt } from '../system/prompts.ts';

/** What programs print when they meet each limit. Neither bubblewrap nor Seatbelt reports a refusal itself. */
const SIGNS: readonly (readonly [RegExp, string])[] = [
  [
    /unable to (?:unlink|create file) .*(?:read-only file system|resource busy)/i,
    "git's change to a protected file. git has stopped halfway, so undo its changes to the other files before you try again",
  ],
  [
    /cannot lock ref .*(?:unable to create directory|read-only file system)/i,
    "a change to a branch other than this task's own",
  ],
  [
    /read-only file system|\bEROFS\b|(?<!failed to remove .*)device or resource busy|\bEBUSY\b|\.mcp\.json'?: is a directory/i,
    'a write outside the folders that it may change, or to settings of git, dispatch or an agent',
  ],
  [
    /\b(?:ENETUNREACH|EAI_AGAIN|ENOTFOUND|ECONNREFUSED)\b|network is unreachable|connection refused|could(?:n't| not) (?:resolve|connect)|failed to connect|failure in name resolution|failed to establish a new connection|if you are behind a proxy|fetch failed|blocked by network allowlist|tunnel failed, response 403/i,
    'a connection to something that the command did not start itself',
  ],
  [
    /environment variable not found \(|failed to replace env in config/i,
    "a key that a package manager's settings name. If the key itself is not needed, set that variable to the empty text",
  ],
  [/\btsx-\d+\/\d+\.pipe\b/, 'the Unix socket that `tsx` opens. `node --import tsx` does the same work without one'],
  [/(?::|\[Errno 1\]|EPERM:?) operation not permitted/i, 'a Unix socket, or another use of the system'],
];

/** What the worker is told after a command whose output shows a refusal. Nothing for any other output. */
export function explainRefusal(output: string, mayAsk: boolean): string | undefined {
  const what = SIGNS.find(([sign]) => sign.test(output))?.[1];
  return what && renderPrompt(mayAsk ? 'worker/blocked' : 'worker/blocked-read-only', { what });
}

/** The comment with which a command asks to leave the sandbox. A comment passes every agent and every shell whole. */
const OUTSIDE = /^\s*#[ \t]*outside(?: the)?[ -]sandbox\b[ \t:,.-]*(.*)\n/i;

/** A command without that comment, and the reason that the comment gives, if it has one. */
export function readOutsideRequest(text: string): { command: string; reason?: string } {
  const [comment, reason] = OUTSIDE.exec(text) ?? [];
  return comment ? { command: text.slice(comment.length), reason: reason?.trim() } : { command: text };
}
