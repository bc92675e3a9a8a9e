import * as z from 'zod';

export interface QuestionRequest {
  text: string;
  choices?: string[];
}

/** Builds a question from an agent's own question tool. The description of each choice is added to the text. */
export function withChoices(text: string, options: { label: string; description?: string }[]): QuestionRequest {
  const notes = options.flatMap(({ label, description }) => (description ? `- ${label}: ${description}` : []));
  return { text: [text, ...notes].join('\n'), choices: options.length ? options.map(({ label }) => label) : undefined };
}

/** The MCP server that holds `ask_user`. */
export const ASK_SERVER = 'dispatch_worker';

const input = z.object({
  question: z.string().min(1).describe('The question, with the context needed to answer it'),
  choices: z.array(z.string()).optional().describe('Suggested answers'),
});

/** The tool that every worker gets, whichever way its agent takes tools. */
export const askUserTool = {
  name: 'ask_user',
  description:
    'Ask the user a question and wait for the answer. Use it when a decision is theirs or a fact is missing that you cannot find. The answer may take a long time.',
  inputSchema: (): Record<string, unknown> => {
    const { $schema: _dialect, ...schema } = z.toJSONSchema(input);
    return schema;
  },
  /** What the model is told when `parse` gives nothing. */
  usage: 'ask_user takes {"question": text, "choices": [text, …]}; choices are optional.',
  parse(args: unknown): QuestionRequest | undefined {
    const { data } = input.safeParse(args);
    return data && { text: data.question, choices: data.choices };
  },
};
