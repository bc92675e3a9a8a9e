// Below `danger` Codex never loads a project's .codex folder itself: in 0.177.3 an allow rule there would run its command
// unasked and unconfined, and its config could widen the sandbox. What may count is passed on with the thread instead.
import { join } from 'node:path';
import * as z from 'zod';
import { isObject } from '../../../system/jsonc.ts';
import type { ConversationSettings } from '../../driver.ts';
import { tableAt, valueAt } from '../../project/files.ts';
import { PROJECT_FACTS } from '../../project/table.ts';
import type { ProjectView } from '../../project/view.ts';
import type { AppServer } from '../app-server.ts';

type Table = Record<string, unknown>;

const layersReply = z.object({
  layers: z.array(
    z.object({
      name: z.object({ dotCodexFolder: z.string().optional() }),
      config: z.record(z.string(), z.unknown()).catch({}),
      disabledReason: z.string().nullish(),
    }),
  ),
});

/** The values with which a project withholds a tool. */
const RESTRICTIONS = { 'features.shell_tool': false, 'features.view_image': false, web_search: 'disabled' };
/** The keys of config.toml that count once it is trusted. Hooks travel as arguments. */
const TRUSTED_KEYS = ['mcp_servers', 'hooks'];

export interface ProjectConfig {
  /** The `.codex` folders that Codex must be kept from loading, because the user trusts the project in Codex. */
  loadedFolders: string[];
  /** The settings that only choose text or a model, or withhold a tool, by dotted key. */
  passive: Table;
  /** The project's MCP servers, and what it withholds of the user's. */
  servers: Record<string, Table>;
  /** The trusted settings that are left out all the same, each with its file. */
  unused: string[];
}

/** What an entry for one of the user's servers takes away. */
function restrictionsOf({ enabled, disabled_tools }: Table, users: Table): Table {
  const tools = [users.disabled_tools, disabled_tools].flatMap((list) => (Array.isArray(list) ? list : []));
  return { ...(enabled === false ? { enabled } : {}), disabled_tools: tools };
}

/** A server of the project's asks for every tool, whatever its entry allows. */
function asking(server: Table): Table {
  const { tools: _approvals, ...rest } = server;
  return { ...rest, default_tools_approval_mode: 'prompt' };
}

export async function readProjectConfig(
  server: AppServer,
  { cwd, permission }: ConversationSettings,
  view: ProjectView,
): Promise<ProjectConfig> {
  const isFree = permission === 'danger';
  const { layers } = await server.request('config/read', { cwd, includeLayers: true }, layersReply);
  const usersServers: Table = Object.assign(
    {},
    ...layers.filter(({ name }) => !name.dotCodexFolder).map(({ config }) => tableAt(config, 'mcp_servers')),
  );
  const project: ProjectConfig = { loadedFolders: [], passive: {}, servers: {}, unused: [] };
  // Codex lists the layer with the most weight first.
  for (const { name, config, disabledReason } of layers.toReversed()) {
    if (!name.dotCodexFolder) continue;
    // Under `danger` Codex is left to load a folder that it trusts.
    if (isFree && !disabledReason) continue;
    if (!disabledReason) project.loadedFolders.push(name.dotCodexFolder);
    const file = join(name.dotCodexFolder, 'config.toml');
    const isTrusted = view.trusted.some(({ path }) => path === file);
    for (const [key, value] of Object.entries(config)) {
      if (PROJECT_FACTS.codex.passiveKeys.includes(key)) project.passive[key] = value;
      else if (isTrusted && !TRUSTED_KEYS.includes(key)) project.unused.push(`${key} in ${file}`);
    }
    for (const [key, value] of Object.entries(RESTRICTIONS)) {
      if (valueAt(config, key) === value) project.passive[key] = value;
    }
    for (const [id, entry] of Object.entries(tableAt(config, 'mcp_servers'))) {
      const users = usersServers[id];
      if (!isObject(entry)) continue;
      if (isObject(users)) project.servers[id] = restrictionsOf(entry, { ...users, ...project.servers[id] });
      else if (isTrusted) {
        const joined = { ...project.servers[id], ...entry };
        project.servers[id] = isFree ? joined : asking(joined);
      }
    }
  }
  return project;
}
