import { contextInput, fetchContext } from '../../tasks/views/context.ts';
import { defineTool, READS } from '../tool.ts';

export const fetchContextTool = defineTool({
  name: 'fetch_context',
  description:
    "Search earlier tasks' results and plans, notes in .agents/ and the project's Markdown docs. Returns ranked snippets with their sources.",
  annotations: READS,
  input: contextInput,
  call: fetchContext,
});
