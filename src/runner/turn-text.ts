import { supportOf } from '../agents/capabilities.ts';
import type { Image } from '../agents/driver.ts';
import { LIMITS } from '../core/limits.ts';
import type { Grant, InboxMessage } from '../store/grant.ts';
import type { TaskRef } from '../store/layout.ts';
import { readTaskFile, taskFilePath } from '../store/task-files.ts';
import { renderPrompt } from '../system/prompts.ts';
import { checkpoint } from '../tasks/checkpoint.ts';
import { earlierResults } from '../tasks/queue/dependencies.ts';
import { imagesAmong } from '../tasks/spec/attachments.ts';
import type { Prepared } from './prepare.ts';

/** What a mode asks for goes in the turn, since agents keep the system prompt of a conversation's first turn. */
function inMode(request: string, grant: Grant, ref: TaskRef): string {
  const results = grant.after && earlierResults(ref.home, grant.after);
  const prompt = results ? `${renderPrompt('worker/earlier-results', { results })}\n\n${request}` : request;
  if (grant.discussing) return renderPrompt('worker/discuss', { prompt });
  if (grant.mode !== 'plan') return prompt;
  if (grant.permission === 'read_only') return renderPrompt('worker/plan-read-only', { prompt });
  const files = { plan_file: taskFilePath(ref, 'plan.md'), context_file: taskFilePath(ref, 'context.md') };
  return renderPrompt('worker/plan', { prompt, ...files });
}

export function messageText({ kind, text, question }: InboxMessage, grant: Grant, ref: TaskRef): string {
  if (kind === 'prompt') return inMode(text, grant, ref);
  if (!question) return text;
  const name = question.draft ? 'answer-draft' : question.kind === 'approval' ? 'answer-approval' : 'answer';
  return renderPrompt(`worker/${name}`, { question: question.text, answer: text });
}

const paragraphs = (...parts: (string | false | undefined)[]) => parts.filter(Boolean).join('\n\n');

/** What came before this turn, for a conversation that has none of it. */
function history(grant: Grant, ref: TaskRef, isFirst: boolean): string {
  if (isFirst) return grant.background ?? '';
  const task = inMode(readTaskFile(ref, 'prompt.md', LIMITS.promptBytes) || grant.title, grant, ref);
  const pending = grant.inbox.map(({ text }) => text);
  return paragraphs(grant.background, checkpoint(ref, task, pending));
}

export interface Turn {
  text: string;
  images: Image[];
  fromCheckpoint: boolean;
}

/** The inbox as one message. Without a conversation that `remembers`, all that came before goes with it. */
export function composeTurn(
  { agent, driver, instructions }: Prepared,
  grant: Grant,
  ref: TaskRef,
  remembers: boolean,
): Turn {
  const { inbox, options } = grant;
  const answer = remembers && driver.keepsQuestions && inbox.every(({ question }) => question) && inbox.at(-1);
  if (answer) return { text: answer.text, images: [], fromCheckpoint: false };
  const isFirst = inbox.some(({ kind }) => kind === 'prompt');
  const schema = !grant.discussing && options.output_schema && JSON.stringify(options.output_schema);
  const messages =
    paragraphs(...inbox.map((message) => messageText(message, grant, ref))) || renderPrompt('worker/continue');
  const now = paragraphs(messages, schema && renderPrompt('worker/output-schema', { schema }));
  const sections = remembers ? '' : history(grant, ref, isFirst);
  const opens = isFirst || !remembers;
  const does = (capability: 'system_prompt' | 'images') => supportOf(agent.capabilities, capability) === 'supported';
  return {
    text: paragraphs(
      opens && !does('system_prompt') && instructions,
      sections ? renderPrompt('worker/checkpoint', { sections, now }) : now,
    ),
    images: opens && does('images') ? imagesAmong(options.attachments) : [],
    fromCheckpoint: Boolean(sections),
  };
}
