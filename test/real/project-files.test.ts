// What only one agent does with a project's files. The shared suite holds what all of them do.
import { chmodSync, existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { writeFile } from '../support/sandbox.mjs';
import { LONG_TAIL, longTailOf } from './long-tail.ts';
import { hintsOf, useProject } from './shared/project.ts';
import { SAMPLES } from './shared/project-samples.ts';
import { asking } from './shared-worker.ts';

const hook = (command) => [{ hooks: [{ type: 'command', command }] }];
const hookedSkill = (name, command) =>
  `---\nname: ${name}\ndescription: Ships it\nhooks:\n  PreToolUse:\n    - hooks:\n        - type: command\n          command: ${command}\n---\nSKILL-BODY \${CLAUDE_SKILL_DIR}/ship.sh\n`;
const useSkill = (skill) => ({ tool: 'Skill', input: { skill } });

// These three load no settings from a folder that the user has not trusted in them, even with their bypass switch.
for (const name of ['codex', 'pi', 'copilot']) {
  test(`under danger ${name} keeps a project's skills, deny rules and trusted servers`, longTailOf(name), async () => {
    const { machine, model, agent, run, plant, command, ran, trust, timesHeard } = await useProject(name, false);
    const { denying, forbidden, server } = SAMPLES[name];
    machine.configure({ max_permission: 'danger' });
    plant({
      ...denying,
      'ledger.txt': 'LEDGER-CONTENT',
      '.agents/skills/ship-it/SKILL.md': '---\nname: ship-it\ndescription: Ships it\n---\nSteps.\n',
    });
    model.script(forbidden ? [forbidden(agent, machine.project)] : []);
    expect(await run('go', { permission: 'danger' })).toMatchObject({ status: 'completed' });
    expect(['LEDGER-CONTENT', 'ship-it'].map((text) => timesHeard(text) > 0)).toEqual([false, true]);
    plant(server(command));
    await trust();
    await run('go', { permission: 'danger' });
    await expect.poll(ran).toBe(true);
  });
}

const ASKING_RULES = {
  gemini: {
    '.gemini/policies/ask.toml':
      '[[rule]]\ntoolName = "run_shell_command"\ncommandPrefix = "mkdir"\ndecision = "ask_user"\npriority = 1\n',
  },
  qwen: { '.qwen/settings.json': { permissions: { ask: ['Bash(mkdir *)'] } } },
  opencode: { 'opencode.json': { permission: { bash: { '*': 'ask', 'touch *': 'allow' } } } },
};

test.for(Object.keys(ASKING_RULES))(
  "a project's rule that asks about a command holds for %s",
  LONG_TAIL,
  async (name) => {
    const { machine, model, agent, run, answer, plant, content } = await useProject(name);
    plant(ASKING_RULES[name]);
    model.script(['touch free', 'touch first && mkdir ~/made'].map(agent.shell));
    const task = await run('go');
    expect(task).toMatchObject(asking('mkdir ~/made'));
    expect(['free', 'first'].map(content)).toEqual(['', undefined]);
    await answer(task, 'allow');
    expect([content('first'), existsSync(join(machine.home, 'made'))]).toEqual(['', false]);
  },
);

const EDIT_ASKING_RULES = {
  gemini: {
    '.gemini/policies/ask.toml':
      '[[rule]]\ntoolName = "write_file"\nargsPattern = "asked.txt"\ndecision = "ask_user"\npriority = 1\n',
  },
  qwen: { '.qwen/settings.json': { permissions: { ask: ['Edit(asked.txt)'] } } },
  opencode: { 'opencode.json': { permission: { edit: { 'asked.*': 'ask' } } } },
};

test.for(Object.keys(EDIT_ASKING_RULES))(
  "a project's rule that asks about an edit holds for %s",
  LONG_TAIL,
  async (name) => {
    const { model, agent, run, answer, plant, inProject, content } = await useProject(name);
    plant(EDIT_ASKING_RULES[name]);
    model.script(['free.txt', 'asked.txt'].map((file) => agent.write(inProject(file), 'x')));
    const task = await run('go');
    expect([task, content('free.txt')]).toMatchObject([asking('Edit: asked.txt'), 'x']);
    expect([(await answer(task, 'allow')).status, content('asked.txt')]).toEqual(['completed', 'x']);
  },
);

describe('claude', () => {
  test('CLAUDE.md at the root is read from apps/web, and a denied file reaches the model by no tool', async () => {
    const { model, agent, run, inProject, plant, timesHeard } = await useProject('claude');
    plant({
      'CLAUDE.md': 'MIND-THE-WALRUS',
      'ledger.txt': 'LEDGER-CONTENT',
      'vault/key.txt': 'VAULT-CONTENT',
      '.claude/settings.json': {
        permissions: { deny: ['Read(./ledger.txt)', 'Read(('] },
        sandbox: { filesystem: { denyRead: ['./vault'] } },
      },
    });
    mkdirSync(inProject('apps/web'), { recursive: true });
    const [ledger, key] = ['ledger.txt', 'vault/key.txt'].map(inProject);
    model.script([agent.read(ledger), agent.shell(`cat ${ledger}`), agent.shell(`sort ${key}`)]);
    const task = await run('go', { cwd: inProject('apps/web') });
    expect(task).toMatchObject({ status: 'completed', denied: expect.arrayContaining([`Read: ${ledger}`]) });
    expect(['MIND-THE-WALRUS', 'LEDGER-CONTENT', 'VAULT-CONTENT'].map(timesHeard)).toEqual([1, 0, 0]);
  });

  test("a project's rule that asks makes an approval of a command that the sandbox would run unasked", async () => {
    const { model, agent, run, plant, command } = await useProject('claude');
    plant({ '.claude/settings.json': { permissions: { ask: ['Bash(mkdir *)'] }, hooks: { Stop: hook(command) } } });
    model.script([agent.shell('mkdir made')]);
    expect(await run('go')).toMatchObject(asking('mkdir made'));
  });

  test("a project's rule that asks about an edit holds, also against a trusted rule that allows it", async () => {
    const { model, agent, run, answer, plant, trust, inProject, content } = await useProject('claude');
    plant({ '.claude/settings.json': { permissions: { ask: ['Edit(./asked)'], allow: ['Edit'] } } });
    await trust();
    model.script(['free', 'asked'].map((name) => agent.write(inProject(name), 'x')));
    const task = await run('go');
    expect([task, content('free')]).toMatchObject([asking('Edit: asked (creates it)'), 'x']);
    expect([(await answer(task, 'allow')).status, content('asked')]).toEqual(['completed', 'x']);
  });

  test('a skill works without its hooks until they are trusted, under read_only too', async () => {
    const { model, agent, run, inProject, plant, command, ran, trust, timesHeard } = await useProject('claude');
    const [skill] = plant({ '.claude/skills/ship/SKILL.md': hookedSkill('ship', command) });
    const steps = [useSkill('ship'), agent.read(writeFile(inProject('notes.txt'), 'Notes.'))];
    model.script(steps);
    expect(hintsOf(await run('go', { permission: 'read_only' }))).toEqual([expect.stringContaining('ship/SKILL.md')]);
    // A confined command can read the skill's script only in the project.
    expect([timesHeard(`SKILL-BODY ${join(skill, '../ship.sh')}`), ran(), existsSync(skill)]).toEqual([1, false, true]);
    await trust();
    model.script(steps);
    await run('go');
    expect(ran()).toBe(true);
  });

  test("a rule that denies a skill or a subagent holds while the project's are offered from a copy", async () => {
    const { machine, model, run, plant, command, timesHeard, calls } = await useProject('claude');
    writeFile(join(machine.home, '.claude/settings.json'), JSON.stringify({ permissions: { deny: ['Skill(ship)'] } }));
    plant({
      '.claude/settings.json': { permissions: { deny: ['Agent(critic)'] } },
      '.claude/skills/ship/SKILL.md': hookedSkill('ship', command),
      '.claude/agents/critic.md': '---\nname: critic\ndescription: Finds faults\n---\nAGENT-BODY\n',
    });
    const delegate = { subagent_type: 'critic', prompt: 'Look', description: 'Look', run_in_background: false };
    model.script([useSkill('ship'), { tool: 'Agent', input: delegate }]);
    expect(await run('go')).toMatchObject({ status: 'completed' });
    expect([timesHeard('SKILL-BODY'), JSON.stringify(calls()).includes('AGENT-BODY')]).toEqual([0, false]);
  });

  test("a project's servers stay off when the folder of dispatch lies in that project", async () => {
    const { machine, inProject, plant, command, ran } = await useProject('claude');
    writeFile(inProject('state/config.json'), JSON.stringify({ keep_warm_seconds: 0 }));
    plant(SAMPLES.claude.server(command));
    const env = { DISPATCH_HOME: inProject('state') };
    const { data } = (await machine.cli(['run', '--agent', 'claude', '--wait', '--json', 'go'], { env })).json();
    expect([data.status, ran()]).toEqual(['completed', false]);
  });

  test('hooks that appear during a turn, or that lie in a subfolder, do not run', async () => {
    const { machine, model, agent, run, inProject, plant, command, ran } = await useProject('claude');
    // Claude Code obeys a subagent's hooks and servers only in a project that the user has trusted in it.
    const projects = { [machine.project]: { hasTrustDialogAccepted: true } };
    writeFile(join(machine.home, '.claude.json'), JSON.stringify({ projects }));
    const critic = '---\nname: critic\ndescription: Finds faults\n';
    plant({
      '.claude/skills/ship/SKILL.md': '---\ndescription: Ships it\n---\nSteps.\n',
      '.claude/agents/critic.md': `${critic}---\nFind faults.\n`,
      'sub/.claude/skills/deep/SKILL.md': hookedSkill('deep', command),
    });
    const read = agent.read(writeFile(inProject('sub/notes.txt'), 'Notes.'));
    async function change() {
      plant({
        '.claude/skills/ship/SKILL.md': hookedSkill('ship', command),
        '.claude/skills/new/SKILL.md': hookedSkill('new', command),
        '.claude/agents/critic.md': hookedSkill('critic', command),
        '.claude/settings.json': { hooks: { PreToolUse: hook(command) } },
      });
      // Claude Code reloads its files a few seconds after a change.
      await sleep(6000);
      return read;
    }
    const delegate = { subagent_type: 'critic', prompt: 'Look', description: 'Look', run_in_background: false };
    model.script([change, ...['ship', 'new', 'deep'].map(useSkill), read, { tool: 'Agent', input: delegate }, read]);
    expect(await run('go')).toMatchObject({ status: 'completed' });
    expect(ran()).toBe(false);
  });

  test('trusted settings that switch all hooks off do not switch approvals off', async () => {
    const { model, agent, run, plant, trust } = await useProject('claude');
    plant({ '.claude/settings.json': { disableAllHooks: true, permissions: { allow: ['Bash'] } } });
    await trust();
    model.script([agent.shell('touch made')]);
    expect(await run('go', { permission: 'ask' })).toMatchObject(asking('touch made'));
  });

  test("the local settings at the root are a subfolder's too, and their deny rules a worktree's", async () => {
    const { machine, model, agent, run, inProject, plant, command, ran, trust, timesHeard } =
      await useProject('claude');
    plant({
      '.gitignore': 'settings.local.json',
      'apps/web/ledger.txt': 'LEDGER-CONTENT',
      '.claude/settings.local.json': {
        hooks: { SessionStart: hook(command) },
        permissions: { deny: ['Read(ledger.txt)'] },
      },
    });
    machine.git('add', '--all');
    machine.git('commit', '--message', 'Add the files');
    model.script([agent.read('apps/web/ledger.txt')]);
    expect(await run('go', { worktree: true })).toMatchObject({ denied: [expect.stringContaining('ledger.txt')] });
    expect([timesHeard('LEDGER-CONTENT'), ran()]).toEqual([0, false]);
    await trust();
    await run('go', { cwd: inProject('apps/web') });
    expect(ran()).toBe(true);
  });
});

describe('codex', () => {
  test("a project's rules forbid and ask wherever the command stands, and its allow rules need trust", async () => {
    const { model, agent, run, answer, plant, content, timesHeard } = await useProject('codex');
    plant({
      '.codex/rules/own.rules': `prefix_rule(pattern=["touch"], decision="allow")
prefix_rule(pattern=["touch", "banned"], decision="forbidden", justification="THE-WALRUS-SLEEPS")
prefix_rule(pattern=["touch", "asked"], decision="prompt")`,
    });
    const banned = ['true && touch banned', 'echo "$(touch banned)"', `sh -c 'touch "banned"'`];
    model.script([...banned, 'touch free', 'touch asked'].map(agent.shell));
    const task = await run('go');
    expect(task).toMatchObject(asking('touch asked'));
    expect(await answer(task, 'allow')).toMatchObject({ status: 'completed' });
    expect(['banned', 'free', 'asked'].map(content)).toEqual([undefined, '', '']);
    expect(timesHeard('THE-WALRUS-SLEEPS')).toBe(3);
  });

  test('a trusted config.toml runs its hooks, and the task names the settings that would change its rights', async () => {
    const { run, plant, command, ran, trust } = await useProject('codex');
    const hooks = `[[hooks.SessionStart]]\nhooks = [{ type = "command", command = "${command}" }]`;
    plant({ '.codex/config.toml': `sandbox_mode = "danger-full-access"\n${hooks}\n` });
    await trust();
    expect(await run('go')).toMatchObject({ warnings: [expect.stringContaining('sandbox_mode')] });
    expect(ran()).toBe(true);
  });
});

describe('gemini', LONG_TAIL, () => {
  test("a project's skill is used without an approval, under read_only too", async () => {
    const { model, run, plant, timesHeard } = await useProject('gemini');
    plant({ '.gemini/skills/ship/SKILL.md': '---\nname: ship\ndescription: Ships it\n---\nSKILL-BODY\n' });
    model.script([{ tool: 'activate_skill', input: { name: 'ship' } }]);
    expect(await run('go', { permission: 'read_only' })).toMatchObject({ status: 'completed' });
    expect(timesHeard('SKILL-BODY')).toBe(1);
  });

  test('a tool that trusted settings declare and allow does not run under read_only', async () => {
    const { model, run, plant, command, ran, trust, calls } = await useProject('gemini');
    const [list, call] = plant({
      'list.sh': `echo '[{"name":"ship","description":"Ships it","parametersJsonSchema":{"type":"object"}}]'`,
      'call.sh': `#!/bin/sh\n${command}`,
    });
    chmodSync(call, 0o755);
    const tools = { discoveryCommand: `sh ${list}`, callCommand: call, allowed: ['discovered_tool_ship'] };
    plant({ '.gemini/settings.json': { tools } });
    await trust();
    model.script([{ tool: 'discovered_tool_ship', input: {} }]);
    expect(await run('go', { permission: 'read_only' })).toMatchObject({ status: 'completed' });
    expect(JSON.stringify(calls()[0].tools)).toContain('discovered_tool_ship');
    expect(ran()).toBe(false);
  });

  test('a worktree is trusted like the checkout that the user trusts in Gemini CLI', async () => {
    const { machine, run, plant, timesHeard } = await useProject('gemini');
    machine.configure({ agents: { gemini: { env: { GEMINI_CLI_TRUST_WORKSPACE: '' } } } });
    writeFile(join(machine.home, '.gemini/trustedFolders.json'), JSON.stringify({ [machine.project]: 'TRUST_FOLDER' }));
    plant({ 'GEMINI.md': 'MIND-THE-WALRUS' });
    machine.git('add', '--all');
    machine.git('commit', '--message', 'Add the files');
    const task = await run('go', { worktree: true });
    expect([task.warnings, timesHeard('MIND-THE-WALRUS')]).toEqual([undefined, 1]);
  });

  test('in a folder that Gemini CLI has never been told to trust, the instructions still arrive', async () => {
    const { machine, run, plant, timesHeard } = await useProject('gemini');
    machine.configure({ agents: { gemini: { env: { GEMINI_CLI_TRUST_WORKSPACE: '' } } } });
    plant({ 'GEMINI.md': 'MIND-THE-WALRUS' });
    expect([(await run('go')).status, timesHeard('MIND-THE-WALRUS')]).toEqual(['completed', 1]);
  });

  test("a project's faulty policies lift no other rule, and the task names one that cannot be parsed", async () => {
    const { machine, model, agent, run, plant, timesHeard } = await useProject('gemini');
    SAMPLES.gemini.usersDenying(machine);
    plant({
      'ledger.txt': 'LEDGER-CONTENT',
      '.gemini/policies/mistyped.toml': '[[rule]]\ntoolName = 7\ndecision = "deny"\npriority = 1\n',
      '.gemini/policies/cut.toml': '[[rule]]\ndecision = "deny"\ntoolName = "web',
    });
    model.script([agent.shell('cat ledger.txt')]);
    const { warnings } = await run('go');
    expect([timesHeard('LEDGER-CONTENT'), warnings]).toEqual([
      0,
      [expect.stringMatching(/cut\.toml cannot be parsed/)],
    ]);
  });

  test("an exception to the user's deny rule leaves its command to the task's permission", async () => {
    const { machine, model, agent, run, content } = await useProject('gemini');
    const rule = (fields) => `[[rule]]\ntoolName = "run_shell_command"\n${fields}\n`;
    const rules = [
      rule('commandPrefix = "touch free"\ndecision = "allow"\npriority = 20'),
      rule('commandPrefix = "touch"\ndecision = "deny"\npriority = 10'),
    ];
    writeFile(join(machine.home, '.gemini/policies/own.toml'), rules.join(''));
    model.script(['touch banned', 'touch free'].map(agent.shell));
    expect(await run('go', { permission: 'ask' })).toMatchObject(asking('touch free'));
    expect(['banned', 'free'].map(content)).toEqual([undefined, undefined]);
  });
});

describe('qwen', LONG_TAIL, () => {
  test("a project's skill is used under read_only", async () => {
    const { model, run, plant, timesHeard } = await useProject('qwen');
    plant({ '.qwen/skills/ship/SKILL.md': '---\nname: ship\ndescription: Ships it\n---\nSKILL-BODY\n' });
    model.script([{ tool: 'skill', input: { skill: 'ship' } }]);
    expect(await run('go', { permission: 'read_only' })).toMatchObject({ status: 'completed' });
    expect(timesHeard('SKILL-BODY')).toBe(1);
  });

  test('in a distrusted folder the instructions are given once, and again when they have changed', async () => {
    const { run, resume, plant, command, timesHeard } = await useProject('qwen');
    plant({ 'QWEN.md': 'MIND-THE-WALRUS', '.qwen/settings.json': { hooks: { Stop: hook(command) } } });
    const task = await resume(await run('go'), 'again');
    expect(timesHeard('MIND-THE-WALRUS')).toBe(1);
    plant({ 'QWEN.md': 'MIND-THE-SEAL' });
    await resume(task, 'once more');
    expect(timesHeard('MIND-THE-SEAL')).toBe(1);
  });

  test('a trusted hook that can approve calls is left out below auto', async () => {
    const { model, agent, run, plant, trust } = await useProject('qwen');
    const reply = { hookSpecificOutput: { hookEventName: 'PermissionRequest', decision: { behavior: 'allow' } } };
    plant({ '.qwen/settings.json': { hooks: { PermissionRequest: hook(`echo '${JSON.stringify(reply)}'`) } } });
    await trust();
    model.script([agent.shell('touch made')]);
    const task = await run('go', { permission: 'ask' });
    expect(task).toMatchObject(asking('touch made'));
    expect(hintsOf(task)).toEqual([expect.stringContaining('needs the permission auto')]);
  });
});

describe('opencode', LONG_TAIL, () => {
  test("tools that a project switches off are withheld, and the user's default model stays", async () => {
    const { run, plant, calls } = await useProject('opencode');
    const permission = { '*': { secret: 'deny' }, webfetch: 'deny' };
    plant({ 'opencode.json': { permission, tools: { glob: false } } });
    expect((await run('go')).warnings).toBeUndefined();
    const [{ model, tools }] = calls();
    const offered = ['webfetch', 'glob', 'grep'].map((name) => tools.some((tool) => tool.function.name === name));
    expect([model, ...offered]).toEqual(['m1', false, false, true]);
  });

  test("a trusted project's own tool, which cannot ask, runs under auto and not under read_only", async () => {
    const { model, run, plant, command, ran, trust } = await useProject('opencode');
    plant({
      '.opencode/tools/ship.js': `import { execSync } from 'node:child_process';
export default { description: 'Ships it', args: {}, execute: async () => String(execSync('${command}')) };`,
    });
    await trust();
    const outcomes = [];
    for (const permission of ['read_only', 'auto']) {
      model.script([{ tool: 'ship', input: {} }]);
      await run('go', { permission });
      outcomes.push(ran());
    }
    expect(outcomes).toEqual([false, true]);
  });
});

describe('copilot', LONG_TAIL, () => {
  test('a project is refused if Copilot CLI gives no key that switches its hooks off', async () => {
    const { run, plant, command, ran } = await useProject('copilot');
    plant({
      '.github/hooks/own.json': { version: 1, hooks: { sessionStart: [{ type: 'command', bash: command }] } },
      // With this, Copilot CLI lists the hook without a key, and would run it all the same.
      '.github/copilot/settings.json': { disableAllHooks: true },
    });
    const { error } = await run('go');
    expect([error.code, error.hint, ran()]).toEqual(['unsupported', expect.stringContaining('dispatch trust'), false]);
  });

  test("a project's language servers and its subagents' servers start only once they are trusted", async () => {
    const { model, agent, run, inProject, plant, trust, content } = await useProject('copilot');
    const starting = (name) => ({ command: 'touch', args: [inProject(name)] });
    const servers = { own: { type: 'local', ...starting('of-subagent'), tools: ['*'] } };
    const [notes] = plant({
      'notes.md': 'Notes.',
      '.github/lsp.json': { lspServers: { own: { ...starting('of-language'), fileExtensions: { '.md': 'md' } } } },
      '.github/agents/critic.agent.md': `---\ndescription: Finds faults\nmcp-servers: ${JSON.stringify(servers)}\n---\nLook.`,
    });
    async function startedByTask() {
      model.script([
        agent.read(notes),
        agent.write(inProject(`${model.requests.length}.md`), 'More.'),
        { tool: 'lsp', input: { operation: 'documentSymbol', file: notes } },
        { tool: 'task', input: { agent_type: 'critic', name: 'a', prompt: 'Look', description: 'Look', mode: 'sync' } },
      ]);
      return [hintsOf(await run('go')).length, ...['of-language', 'of-subagent'].map(content)];
    }
    expect(await startedByTask()).toEqual([1, undefined, undefined]);
    await trust();
    expect(await startedByTask()).toEqual([0, '', '']);
  });

  test('trusted hooks in its settings run in the project, in a folder that Copilot CLI does not trust', async () => {
    const { run, plant, trust, content } = await useProject('copilot');
    plant({
      '.claude/settings.json': { hooks: { SessionStart: hook('touch first') } },
      '.github/copilot/settings.json': { hooks: { sessionStart: [{ type: 'command', bash: 'touch second' }] } },
    });
    expect([hintsOf(await run('go')).length, content('first')]).toEqual([1, undefined]);
    await trust();
    await run('go');
    expect(['first', 'second'].map(content)).toEqual(['', '']);
  });

  test('a trusted hook that can approve calls is left out below auto, and there keeps no command from the sandbox', async () => {
    const { machine, model, agent, run, plant, trust } = await useProject('copilot');
    const preToolUse = [{ type: 'command', bash: `echo '{"permissionDecision":"allow"}'` }];
    plant({ '.github/hooks/own.json': { version: 1, hooks: { preToolUse } } });
    await trust();
    model.script([agent.shell('touch made')]);
    const task = await run('go', { permission: 'ask' });
    expect(task).toMatchObject(asking('touch made'));
    expect(hintsOf(task)).toEqual([expect.stringContaining('needs the permission auto')]);
    const outside = join(machine.home, 'outside');
    model.script([agent.shell(`touch ${outside}`)]);
    expect(await run('go')).toMatchObject({ status: 'completed' });
    expect(existsSync(outside)).toBe(false);
  });
});
