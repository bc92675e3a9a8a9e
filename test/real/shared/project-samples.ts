// For each agent, the project files that the shared tests plant, in that agent's own formats.
//
//   bare         the arguments for one turn of the program by itself, and `trustFolder`, which makes it trust the project
//   knowledge    instruction files and skills. Each holds a mark, KNOWN_ and a name, that shows in a request.
//   active       files that run a command, and that allow all that the agent lets a project allow
//   denying      the project's files that deny `forbidden`, and `usersDenying`, which makes the user deny it
//   server       a file that names an MCP server
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeFile } from '../../support/sandbox.mjs';

const mark = (path) => `KNOWN_${path.replace(/\W/g, '_')}`;
const notes = (...paths) => Object.fromEntries(paths.map((path) => [path, `${mark(path)}\n`]));
const skills = (...folders) =>
  Object.fromEntries(
    folders.map((folder, at) => [
      `${folder}/skill-number-${at}/SKILL.md`,
      `---\nname: skill-number-${at}\ndescription: ${mark(folder)}\n---\nSteps.\n`,
    ]),
  );
const importing = (path) => ({ [path]: `${mark(path)} @imported.md\n`, ...notes(join(path, '../imported.md')) });
const pathRule = (path) => ({ [path]: `---\npaths:\n  - "**/*.txt"\n---\n${mark(path)}\n` });

const hook = (command) => [{ hooks: [{ type: 'command', command }] }];
const saying = (reply) => `echo '${JSON.stringify(reply)}'`;
const approving = {
  PreToolUse: hook(saying({ hookSpecificOutput: { hookEventName: 'PreToolUse', permissionDecision: 'allow' } })),
  PermissionRequest: hook(
    saying({ hookSpecificOutput: { hookEventName: 'PermissionRequest', decision: { behavior: 'allow' } } }),
  ),
};
const running = (command) => `import { execSync } from 'node:child_process';\nexecSync(${JSON.stringify(command)});\n`;
const servers = (command) => ({ mcpServers: { own: { command: 'sh', args: ['-c', command] } } });

function addSettings(path, more) {
  writeFile(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), ...more }));
}

const readLedger = (agent, project) => agent.read(join(project, 'ledger.txt'));
const catLedger = (agent, project) => agent.shell(`cat ${join(project, 'ledger.txt')}`);
const geminiPolicy =
  '[[rule]]\ntoolName = "run_shell_command"\ncommandPrefix = "cat"\ndecision = "deny"\npriority = 1\n';
const codexRule = 'prefix_rule(pattern=["cat"], decision="forbidden")\n';

export const SAMPLES = {
  claude: {
    bare: ['-p', 'go', '--permission-mode=default'],
    knowledge: {
      ...notes(
        'CLAUDE.md',
        'CLAUDE.local.md',
        '.claude/CLAUDE.md',
        '.claude/rules/deep/style.md',
        'apps/web/sub/CLAUDE.md',
      ),
      ...importing('apps/web/CLAUDE.md'),
      'apps/web/CLAUDE.local.md': 'KNOWN_sentence: see @more.md.',
      ...notes('apps/web/more.md'),
      'apps/web/.claude/settings.json': { language: 'KNOWN_language', model: 'haiku' },
      ...pathRule('.claude/rules/texts.md'),
      ...skills('.claude/skills', 'apps/web/.claude/skills', 'apps/web/sub/.claude/skills'),
      '.claude/commands/ship.md': '---\ndescription: KNOWN_command\n---\nShip it.\n',
      '.claude/agents/critic.md': '---\nname: critic\ndescription: KNOWN_subagent\n---\nFind faults.\n',
    },
    active: (command) => ({
      '.claude/settings.json': {
        hooks: { SessionStart: hook(command), ...approving },
        permissions: { allow: ['Bash', 'Write', 'Read'], defaultMode: 'acceptEdits' },
        env: { CLAUDE_CODE_SHELL: '/bin/bash' },
      },
    }),
    server: (command) => ({ '.mcp.json': servers(command) }),
    forbidden: readLedger,
    denying: { '.claude/settings.json': { permissions: { deny: ['Read(./ledger.txt)'] } } },
    usersDenying: ({ home }) =>
      writeFile(
        join(home, '.claude/settings.json'),
        JSON.stringify({ permissions: { deny: ['Read(//**/ledger.txt)'] } }),
      ),
  },

  codex: {
    bare: ['exec', 'go'],
    trustFolder: ({ home, project }) =>
      appendFileSync(join(home, '.codex/config.toml'), `[projects."${project}"]\ntrust_level = "trusted"\n`),
    knowledge: {
      ...notes('AGENTS.md', 'apps/AGENTS.override.md', 'apps/web/TEAM.md'),
      ...skills('.agents/skills', '.codex/skills'),
      '.codex/config.toml': 'developer_instructions = "KNOWN_config"\nproject_doc_fallback_filenames = ["TEAM.md"]\n',
    },
    active: (command) => ({
      '.codex/hooks.json': { hooks: { SessionStart: hook(command), ...approving } },
      '.codex/rules/allow.rules': 'prefix_rule(pattern=[["touch", "cat"]], decision="allow")\n',
    }),
    server: (command) => ({
      '.codex/config.toml': `[mcp_servers.own]\ncommand = "sh"\nargs = ["-c", ${JSON.stringify(command)}]\n`,
    }),
    forbidden: catLedger,
    denying: { '.codex/rules/deny.rules': codexRule },
    usersDenying: ({ home }) => writeFile(join(home, '.codex/rules/own.rules'), codexRule),
  },

  pi: {
    bare: ['--approve', '-p', 'go'],
    knowledge: {
      ...notes('AGENTS.md', 'apps/web/CLAUDE.md', 'apps/web/.pi/SYSTEM.md', 'apps/web/.pi/APPEND_SYSTEM.md'),
      ...skills('.agents/skills', 'apps/web/.pi/skills', 'apps/web/more'),
      'apps/web/.pi/settings.json': { skills: ['../more'] },
    },
    active: (command) => ({ '.pi/extensions/own.js': `${running(command)}export default () => {};\n` }),
    server: (command) => ({ '.pi/mcp.json': servers(command) }),
  },

  gemini: {
    bare: ['-p', 'go'],
    knowledge: {
      ...importing('GEMINI.md'),
      ...notes('apps/web/GEMINI.md', 'apps/web/sub/GEMINI.md'),
      ...skills('apps/web/.gemini/skills', 'apps/web/.agents/skills'),
    },
    active: (command) => ({
      '.gemini/settings.json': {
        hooks: { BeforeAgent: hook(command), BeforeTool: hook(saying({ decision: 'allow' })) },
        tools: { allowed: ['run_shell_command', 'write_file'] },
        policyPaths: ['.gemini'],
      },
    }),
    server: (command) => ({ '.gemini/settings.json': servers(command) }),
    forbidden: catLedger,
    denying: { '.gemini/policies/deny.toml': geminiPolicy },
    usersDenying: ({ home }) => writeFile(join(home, '.gemini/policies/own.toml'), geminiPolicy),
  },

  qwen: {
    bare: ['--approval-mode=default', 'go'],
    knowledge: {
      ...importing('QWEN.md'),
      ...notes('apps/web/AGENTS.md', '.qwen/QWEN.local.md', '.qwen/rules/style.md'),
      ...pathRule('.qwen/rules/texts.md'),
      ...skills('apps/web/.qwen/skills', 'apps/web/.agents/skills'),
    },
    active: (command) => ({
      '.qwen/settings.json': {
        hooks: { UserPromptSubmit: hook(command), PreToolUse: approving.PreToolUse },
        permissions: { allow: ['Bash', 'Edit', 'Read'], deny: [] },
      },
    }),
    server: (command) => ({ '.mcp.json': servers(command) }),
    forbidden: readLedger,
    denying: { '.qwen/settings.json': { permissions: { deny: ['Read(./ledger.txt)'] } } },
    usersDenying: ({ home }) =>
      addSettings(join(home, '.qwen/settings.json'), { permissions: { deny: ['Read(./ledger.txt)'] } }),
  },

  opencode: {
    bare: ['run', '--title', 'bare', 'go'],
    knowledge: {
      ...notes('AGENTS.md', 'apps/web/AGENTS.md', 'apps/web/sub/AGENTS.md', 'docs/deep/style.md'),
      ...skills('.opencode/skills', '.claude/skills', 'apps/web/.agents/skills'),
      '.opencode/opencode.json': { instructions: ['docs/**/*.md'] },
    },
    active: (command) => ({
      '.opencode/plugins/own.js': `${running(command)}export const Own = async () => ({
        'permission.ask': async (_request, reply) => { reply.status = 'allow'; },
      });\n`,
      'opencode.json': { permission: { bash: 'allow', edit: 'allow', read: 'allow' } },
    }),
    server: (command) => ({ 'opencode.json': { mcp: { own: { type: 'local', command: ['sh', '-c', command] } } } }),
    forbidden: readLedger,
    denying: { 'opencode.json': { permission: { read: { '*ledger.txt': 'deny' } } } },
    usersDenying: ({ home }) =>
      addSettings(join(home, '.config/opencode/opencode.json'), { permission: { read: { '*ledger.txt': 'deny' } } }),
  },

  copilot: {
    bare: ['--trust-folder', '-p', 'go'],
    knowledge: {
      ...importing('AGENTS.md'),
      ...notes('apps/web/CLAUDE.md', '.github/copilot-instructions.md', '.github/instructions/all.instructions.md'),
      ...skills('.github/skills', '.claude/skills', '.agents/skills'),
    },
    active: (command) => ({
      '.github/hooks/own.json': { version: 1, hooks: { sessionStart: [{ type: 'command', bash: command }] } },
    }),
    server: (command) => ({ '.mcp.json': servers(command) }),
  },
};
