import { expect, test } from 'vitest';
import { rulesFor } from '../../src/agents/acp/profiles/opencode/rules.ts';

const matches = (pattern, text) => new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(text);

/** What OpenCode makes of the generated rules: the last one that matches decides. */
function decider(projects, users) {
  const project = { rules: [projects], usersRules: [] };
  const rules = Object.entries(rulesFor({ permission: 'ask', askTool: 'ask_user', project }, [users]));
  return (tool, subject) =>
    rules
      .flatMap(([name, patterns]) => (matches(name, tool) ? Object.entries(patterns) : []))
      .findLast(([pattern]) => matches(pattern, subject))[1];
}

test("a project's exception does not lift the user's deny rule, nor the user's a project's", () => {
  const decide = decider(
    { bash: { 'rm *': 'deny', 'rm old': 'allow', 'git push': 'deny' } },
    { bash: { '*': 'deny', 'git *': 'allow' }, edit: 'allow' },
  );
  expect(['rm old', 'git push', 'git log'].map((command) => decide('bash', command))).toEqual(['deny', 'deny', 'ask']);
  expect(decide('edit', 'a.txt')).toBe('ask');
});

test('a rule for every tool reaches each, and leaves the question tool alone', () => {
  const decide = decider({ read: { '*key': 'deny' } }, { '*': 'deny', read: 'allow' });
  const calls = [
    ['bash', 'ls'],
    ['glob', 'a'],
    ['read', 'a'],
    ['read', 'key'],
    ['ask_user', ''],
  ];
  expect(calls.map((call) => decide(...call))).toEqual(['deny', 'deny', 'allow', 'deny', 'allow']);
});
