import { relative } from 'node:path';
import { contextInput, fetchContext, type Source } from '../../../tasks/views/context.ts';
import { defineCommand } from '../../command.ts';
import { paragraphs, warningLines } from '../../format/columns.ts';

/** Formats a snippet under its source. The text is indented, so that none of it can pass for a source. */
function formatSnippet(source: Source, text: string, cwd: string): string {
  const { path, start_line, end_line, type, authority, written_at, title, status } = source;
  const facts = [type, authority, `written ${written_at.slice(0, 10)}`, status && `${status}: ${title}`];
  const origin = `${relative(cwd, path)}:${start_line}-${end_line} (${facts.filter(Boolean).join(', ')})`;
  return `${origin.replaceAll('\n', ' ')}\n${text.replace(/^(?=.)/gm, '  ')}`;
}

export const command = defineCommand({
  description: "Search earlier tasks' results and plans, notes in .agents/ and the project's docs",
  input: contextInput.extend({
    query: contextInput.shape.query.describe('The words to search for'),
    from: contextInput.shape.from.describe('Where to search. Default: all'),
  }),
  positional: ['query'],
  async run(input, { caller }) {
    const data = await fetchContext(caller, input);
    const blocks = data.sources.map((source, at) => formatSnippet(source, data.snippets[at]?.text ?? '', caller.cwd));
    const notes = [...warningLines(data.problems), ...(data.cut ? [data.cut] : [])];
    return { data, text: paragraphs(blocks) || 'Nothing matches.', notes };
  },
});
