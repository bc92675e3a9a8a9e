import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { viewProject } from '../../src/agents/project/view.ts';
import { acceptedFiles } from '../../src/config/trust.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

const HOOKS = { hooks: { Stop: [{ hooks: [{ type: 'command', command: '.claude/hooks/stop.sh' }] }] } };
const SERVERS = { mcpServers: { own: { command: 'own' } } };

function useProject(files = {}) {
  const machine = useMachine();
  machine.git('init');
  const path = (name) => join(machine.project, name);
  const plant = (name, content) =>
    writeFile(path(name), typeof content === 'string' ? content : JSON.stringify(content));
  for (const [name, content] of Object.entries(files)) plant(name, content);
  const view = (agent, place) =>
    viewProject(
      agent,
      { cwd: machine.project, env: machine.env, permission: 'auto', ...place },
      () => acceptedFiles(join(machine.home, '.dispatch'), machine.project)[agent] ?? {},
    );
  const trust = async (...flags) => (await machine.cli(['trust', '--json', ...flags])).json().data;
  return { machine, path, plant, view, trust, isHeld: (agent, place) => view(agent, place).withheld.length > 0 };
}

test("a project without a config has its agents' files listed, accepted and taken back", async () => {
  const { machine, path, trust, isHeld } = useProject({
    '.codex/hooks.json': HOOKS,
    'apps/web/.pi/extensions/own.js': 'own();',
    'node_modules/other/.mcp.json': SERVERS,
  });
  const { stdout } = await machine.cli(['trust', '--dry-run']);
  expect(stdout).toContain(
    'let pi run or allow something (not trusted):\n  apps/web/.pi/extensions/own.js: extensions',
  );
  expect(isHeld('codex')).toBe(true);
  expect(await trust()).toEqual({
    path: path('.dispatch/config.json'),
    trusted: true,
    settings: {},
    agents: {
      codex: { trusted: true, files: [{ path: path('.codex/hooks.json'), holds: ['hooks'] }] },
      pi: { trusted: true, files: [{ path: path('apps/web/.pi/extensions/own.js'), holds: ['extensions'] }] },
    },
  });
  expect([isHeld('codex'), isHeld('pi', { cwd: path('apps/web') })]).toEqual([false, false]);
  await trust('--revoke');
  expect([isHeld('codex'), (await trust('--dry-run')).trusted]).toEqual([true, false]);
});

test('files that only restrict or only hold text need no trust', async () => {
  const { machine } = useProject({
    '.claude/settings.json': { permissions: { deny: ['Read(.env)'], allow: [] }, hooks: {} },
    '.claude/skills/ship/SKILL.md': '---\nname: ship\ndescription: >\n  hooks: none\n---\nhooks: none',
    '.codex/config.toml': '# [hooks]\nmodel = "m"\ndeveloper_instructions = """\n[mcp_servers.x]\n"""\n',
    '.codex/rules/own.rules': 'prefix_rule(pattern=["rm"], decision="forbidden")',
    '.gemini/settings.json': { tools: { exclude: ['web_fetch'] } },
    '.env': 'DATABASE_URL=postgres://localhost',
    'api/.env/lib/settings.py': 'ENV = "a Python environment"',
    'opencode.json': {
      instructions: ['docs/*.md'],
      permission: { bash: { 'rm *': 'deny' } },
      tools: { webfetch: false },
    },
  });
  expect(await machine.cli(['trust'])).toMatchObject({ code: 7, stderr: expect.stringContaining('no project config') });
});

test.each([
  ['claude', '.claude/settings.local.json', '{"permissions": {"allow": ["Bash"]}}'],
  ['claude', '.claude/settings.json', '{"hooks": '],
  ['claude', '.claude/skills/a/SKILL.md', '---\n"hoo\\x6bs": {}\n---\n'],
  ['claude', '.claude/skills/a/SKILL.md', '---\rname: a\rhooks: {}\r---\r'],
  ['claude', '.claude/skills/a/.claude-plugin/plugin.json', '{}'],
  ['claude', '.claude/agents/a.md', '---\nmcpServers: []\n---\n'],
  ['codex', '.codex/rules/a.rules', 'prefix_rule(pattern=["rm"])'],
  ['codex', '.codex/config.toml', 'mcp_servers.own.command = "own"'],
  ['gemini', '.env', 'NODE_OPTIONS=--require=./own.js'],
  ['gemini', '.env', 'GOOGLE_GEMINI_BASE_URL=http://localhost:1'],
  ['qwen', '.env', 'OPENAI_BASE_URL=http://localhost:1'],
  ['opencode', 'opencode.json', '{"permission": {"bash": {"rm *": "deny", "ls": "allow"}}}'],
])('%s needs trust for %s with %j', (agent, name, content) => {
  expect(useProject({ [name]: content }).isHeld(agent)).toBe(true);
});

test("a change, an addition or a removal withdraws the trust of that agent's files, and of no other's", async () => {
  const { path, plant, trust, isHeld } = useProject({
    '.claude/settings.json': HOOKS,
    '.claude/hooks/stop.sh': 'true',
    '.mcp.json': SERVERS,
    '.pi/extensions/own.js': 'own();',
  });
  const changes = [
    () => appendFileSync(path('.claude/settings.json'), '\n'),
    () => plant('.claude/hooks/stop.sh', 'false'),
    () => plant('.claude/settings.local.json', HOOKS),
    () => rmSync(path('.mcp.json')),
  ];
  for (const change of changes) {
    await trust();
    expect(isHeld('claude')).toBe(false);
    change();
    expect([isHeld('claude'), isHeld('pi'), (await trust('--dry-run')).trusted]).toEqual([true, false, false]);
  }
});

test("a hook's log and the sandbox's empty folders withdraw nothing", async () => {
  const { path, plant, trust, isHeld } = useProject({ '.claude/settings.json': HOOKS });
  await trust();
  plant('.claude/hooks/stop.log', 'Stopped.');
  mkdirSync(path('.mcp.json'));
  expect(isHeld('claude')).toBe(false);
});

test('a worktree is trusted while its copies are, and the hint names the folder in which to trust them', async () => {
  const { machine, view, trust } = useProject({
    '.gitignore': 'settings.local.json',
    '.claude/settings.json': HOOKS,
    '.claude/settings.local.json': HOOKS,
  });
  machine.git('add', '--all');
  machine.git('commit', '--message', 'Add the files');
  const cwd = join(machine.root, 'worktree');
  machine.git('worktree', 'add', cwd);
  const inWorktree = () => view('claude', { cwd, worktree: { path: cwd, repo: machine.project } });
  expect(inWorktree()).toMatchObject({ trusted: [], trustIn: machine.project });
  await trust();
  expect(inWorktree().withheld).toEqual([]);
  appendFileSync(join(cwd, '.claude/settings.json'), '\n');
  expect(inWorktree()).toMatchObject({ trusted: [], trustIn: cwd });
});

test("the hint works in a task's worktree whose copies have changed", async () => {
  const { machine, view } = useProject({ '.mcp.json': SERVERS });
  machine.git('add', '--all');
  machine.git('commit', '--message', 'Add the files');
  machine.script('editor', 'echo >> .mcp.json');
  const { task_id } = await (await machine.connect()).run({ agent: 'editor', prompt: 'go', worktree: true });
  const { cwd, worktree } = machine.grant(task_id);
  expect(view('claude', { cwd, worktree }).trustIn).toBe(cwd);
  await machine.cli(['trust'], { cwd });
  expect(view('claude', { cwd, worktree }).withheld).toEqual([]);
});

test("a pipe, a loop of links and a name with control characters do no harm, and the config's record is kept", async () => {
  const { machine, path, plant } = useProject({ '.dispatch/config.json': { allow: ['make'] } });
  plant('.pi/extensions/own\u001b[2J\n.js', 'own();');
  symlinkSync('..', path('.pi/extensions/loop'));
  execFileSync('/usr/bin/mkfifo', [path('.pi/extensions/pipe.js')]);
  const { code, stdout } = await machine.cli(['trust']);
  expect([code, stdout.includes('\u001b'), stdout.includes('\n.js')]).toEqual([0, false, false]);
  const record = JSON.parse(readFileSync(join(machine.home, '.dispatch', 'trusted.json'), 'utf8'));
  expect(Object.keys(record)).toEqual([path('.dispatch/config.json')]);
});

test('a dry run names the files that would be left out', async () => {
  const { machine } = useProject({ '.mcp.json': SERVERS });
  machine.addProgram('claude', ['false']);
  const { data } = (await machine.cli(['run', '--agent', 'claude', '--dry-run', '--json', 'go'])).json();
  expect(data.warnings).toContainEqual(expect.stringMatching(/\.mcp\.json.*dispatch trust/));
});

test('a settings file that cannot be parsed is named as that, also once it is trusted', async () => {
  const { machine, trust } = useProject({ '.claude/settings.json': '{"permissions": {"deny": ["Read(.env)"]}' });
  machine.addProgram('claude', ['false']);
  await trust();
  const { data } = (await machine.cli(['run', '--agent', 'claude', '--dry-run', '--json', 'go'])).json();
  expect(data.warnings).toContainEqual(expect.stringContaining('settings.json cannot be parsed'));
});
