import { dirname, join } from 'node:path';
import * as z from 'zod';
import { shellWord } from '../../core/shell-word.ts';
import { askUserTool } from '../ask-user.ts';
import type { ConversationSettings as Settings } from '../driver.ts';
import { inlineToml } from '../inline-toml.ts';
import { briefing } from '../project/briefing.ts';
import { textsAt } from '../project/files.ts';
import { projectOf } from '../project/view.ts';
import { optionsConfig } from './options.ts';
import type { ProjectConfig } from './project/config.ts';
import type { Hooks } from './project/hooks.ts';

export const hookCommand = (wrapper: string): string => `${shellWord(wrapper)} hook`;

/**
 * Every setting travels with the thread, on standard input, except the hooks: Codex runs one only under the hash that
 * `hooks/list` gives, and that list knows no thread.
 */
export function codexArgs(wrapper?: string, ofProject: Hooks = {}): string[] {
  const own = wrapper ? [{ matcher: '^Bash$', hooks: [{ type: 'command', command: hookCommand(wrapper) }] }] : [];
  const hooks = Object.entries({ ...ofProject, PreToolUse: [...(ofProject.PreToolUse ?? []), ...own] });
  const given = hooks.filter(([, groups]) => groups.length);
  return ['app-server', ...given.flatMap(([event, groups]) => ['-c', `hooks.${event}=${inlineToml(groups)}`])];
}

interface Hook {
  key: string;
  hash: string;
}

/** What holds a thread's commands: the wrapper, through which each then passes, or Codex's own sandbox. */
export type Confiner =
  { by: 'wrapper'; hook: Hook } | { by: 'codex'; hook?: Hook; writable?: string[]; env?: Record<string, string> };

const table = <Entry extends z.ZodType>(entry: Entry) => z.record(z.string(), entry).nullish();

/** The part of the user's own configuration that a thread's settings build on. */
export const userConfig = z.object({
  model: z.string().nullish(),
  model_provider: z.string().nullish(),
  model_providers: table(z.object({ env_key: z.string().nullish() })),
  developer_instructions: z.string().nullish(),
  project_doc_fallback_filenames: z.array(z.string()).nullish(),
  web_search: z.string().nullish(),
  mcp_servers: table(
    z.object({
      default_tools_approval_mode: z.string().nullish(),
      tools: table(z.unknown()),
      disabled_tools: z.array(z.string()).nullish(),
    }),
  ),
});
export type UserConfig = z.infer<typeof userConfig>;

export interface Surroundings {
  user: UserConfig;
  confiner: Confiner;
  project: ProjectConfig;
  /** The entries of `hooks.state` that let the project's hooks run. */
  hookState: object;
}

const READ_ONLY_PROFILE = 'dispatch_read_only';

/** An empty folder, which must exist, that a `read_only` worker may not read. */
export const unreadableFolder = (stateDir: string) => join(stateDir, 'codex-unreadable');

const mapValues = <From, To>(from: Record<string, From> | null | undefined, map: (value: From) => To) =>
  Object.fromEntries(Object.entries(from ?? {}).map(([name, value]) => [name, map(value)]));

/** Takes back what a project's files, or the user's standing approvals of tools, would let a worker do unasked. */
function confinement({ user, project }: Surroundings) {
  // `writes` asks for every tool that does not declare itself read-only.
  const servers: Record<string, object> = mapValues(user.mcp_servers, (server) => ({
    default_tools_approval_mode: server.default_tools_approval_mode === 'prompt' ? 'prompt' : 'writes',
    tools: mapValues(server.tools, () => ({ approval_mode: 'prompt' })),
  }));
  for (const [name, entry] of Object.entries(project.servers)) servers[name] = { ...servers[name], ...entry };
  return {
    projects: Object.fromEntries(
      project.loadedFolders.map((folder) => [dirname(folder), { trust_level: 'untrusted' }]),
    ),
    mcp_servers: servers,
    'apps._default.default_tools_approval_mode': 'writes',
    // The provider runs a search itself, with no approval, so it is kept to the provider's cache.
    ...(user.web_search === 'live' ? { web_search: 'cached' } : {}),
    ...project.passive,
  };
}

function rights({ permission, stateDir, extraDirs }: Settings, surroundings: Surroundings) {
  const { confiner, hookState, project } = surroundings;
  if (permission === 'danger') {
    const config = { ...project.passive, mcp_servers: project.servers, 'hooks.state': hookState };
    return { sandbox: 'danger-full-access', approvalPolicy: 'never', config };
  }
  if (confiner.by === 'wrapper') {
    // Under `untrusted` Codex asks about each command and each patch, so one that missed the hook does not run unseen.
    const config = {
      ...confinement(surroundings),
      'hooks.state': { ...hookState, [confiner.hook.key]: { trusted_hash: confiner.hook.hash } },
      // Codex would tell the model that there is no sandbox.
      include_permissions_instructions: false,
    };
    return { sandbox: 'danger-full-access', approvalPolicy: 'untrusted', config };
  }
  const { hook, writable = [], env = {} } = confiner;
  const common = {
    ...confinement(surroundings),
    'hooks.state': { ...hookState, ...(hook ? { [hook.key]: { enabled: false } } : {}) },
    'shell_environment_policy.set': env,
  };
  if (permission === 'read_only') {
    // In Codex 0.177.3 a command that matches an `allow` rule of the user's leaves the `read-only` sandbox, and can
    // write. Codex lets no command leave a sandbox that denies some read, so one folder is denied.
    const filesystem = {
      ':root': 'read',
      ...Object.fromEntries(writable.map((path) => [path, 'write'])),
      [unreadableFolder(stateDir)]: 'deny',
    };
    return {
      permissions: READ_ONLY_PROFILE,
      approvalPolicy: 'never',
      config: { ...common, [`permissions.${READ_ONLY_PROFILE}`]: { filesystem } },
    };
  }
  return {
    sandbox: 'workspace-write',
    approvalPolicy: permission === 'ask' ? 'untrusted' : 'on-request',
    config: {
      ...common,
      sandbox_workspace_write: {
        writable_roots: [...extraDirs, ...writable],
        exclude_slash_tmp: true,
        exclude_tmpdir_env_var: true,
      },
    },
  };
}

/**
 * Joins the task's instructions to the project's or the user's `developer_instructions`, which they would otherwise
 * replace. It adds the AGENTS.md files where Codex is told to distrust the project, and so does not load them.
 */
export function developerInstructions(settings: Settings, { user, project }: Surroundings): string {
  const [own = user.developer_instructions] = textsAt(project.passive, 'developer_instructions');
  const names = textsAt({ ...user, ...project.passive }, 'project_doc_fallback_filenames');
  const docs =
    project.loadedFolders.length && briefing('codex', projectOf('codex', settings), settings.program.env, names);
  return [own, settings.instructions, docs].filter(Boolean).join('\n\n');
}

function threadSettings(settings: Settings, surroundings: Surroundings) {
  const { config, ...access } = rights(settings, surroundings);
  return {
    ...access,
    approvalsReviewer: 'user',
    model: settings.model,
    baseInstructions: settings.options?.systemPrompt,
    developerInstructions: developerInstructions(settings, surroundings) || undefined,
    config: {
      ...config,
      'tools.update_plan.enabled': true,
      'features.default_mode_request_user_input': true,
      suppress_unstable_features_warning: true,
      // With unbounded retries, Codex 0.177.3 waits for ever for an endpoint that is down.
      'features.unbounded_connection_retries': false,
      // A goal makes Codex start turns that nobody sent.
      'features.goals': false,
      ...optionsConfig(
        settings,
        { ...surroundings.user.mcp_servers, ...surroundings.project.servers },
        config.mcp_servers,
      ),
    },
  };
}

/**
 * The parameters of a new thread. They hold no `cwd`: given one, Codex 0.177.3 marks the project trusted in the user's
 * config.toml. Without one it uses its process's folder.
 */
export function startParams(settings: Settings, surroundings: Surroundings) {
  const { name, description, inputSchema } = askUserTool;
  return {
    ...threadSettings(settings, surroundings),
    ephemeral: settings.options?.ephemeral,
    dynamicTools: [{ type: 'function', name, description, inputSchema: inputSchema() }],
  };
}

/**
 * The parameters that resume a thread. Codex keeps a thread's dynamic tools, and also its folder and its rights unless
 * they are given again.
 */
export function resumeParams(threadId: string, settings: Settings, surroundings: Surroundings) {
  const { cwd } = settings;
  return { ...threadSettings(settings, surroundings), threadId, cwd, runtimeWorkspaceRoots: [cwd], excludeTurns: true };
}
