import { findSkills, findSkillsInput } from '../../setup/skills.ts';
import { defineTool, READS, type Tool } from '../tool.ts';

/** `tools` gives the server's tools, among which this one stands. */
export const findSkillsTool = (tools: () => readonly Tool[]): Tool =>
  defineTool({
    name: 'find_skills',
    description: "Search the user's skills (how-to instructions) by query, or load one by name.",
    annotations: READS,
    input: findSkillsInput,
    call: (caller, input) => findSkills(caller, input, tools()),
  });
