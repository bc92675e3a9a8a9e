import type { CallToolResult, InputRequiredResult } from '@modelcontextprotocol/server';
import { clipJson } from '../core/text.ts';
import { reportError } from '../system/log.ts';

export type Reply = CallToolResult | InputRequiredResult;

const ERROR_TEXT_BYTES = 4000;

/** Hosts show their model either the text or the structure, so each holds all. */
export function resultOf(value: object): CallToolResult {
  const text = JSON.stringify(value);
  return { content: [{ type: 'text', text }], structuredContent: JSON.parse(text) };
}

export function failureOf(thrown: unknown): CallToolResult {
  const error = reportError(thrown);
  const [message, hint] = [error.message, error.hint].map((text) => clipJson(text, ERROR_TEXT_BYTES));
  return { ...resultOf({ error: { ...error, message, hint } }), isError: true };
}
