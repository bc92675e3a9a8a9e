// What a project adds to the settings and the servers that dispatch generates for Qwen Code 0.24.4.
import { join } from 'node:path';
import { isObject } from '../../../../system/jsonc.ts';
import type { Env } from '../../../../system/project-paths.ts';
import { filesIn, settingsIn, tableAt, textsAt } from '../../../project/files.ts';
import { permissionRules } from '../../../project/permission-rules.ts';
import { projectOf } from '../../../project/view.ts';
import { covers, coversCommand } from '../../../project/wildcard.ts';
import type { Launch, LaunchSettings } from '../../profile.ts';

const SETTINGS = '.qwen/settings.json';

const serversIn = (path: string) => tableAt(settingsIn(path), 'mcpServers');

/** The project's rules that only restrict. They hold in a folder that Qwen Code distrusts, too. */
export function projectRestrictions(settings: LaunchSettings): object {
  const view = projectOf('qwen', settings);
  const files = filesIn([...view.folders, ...view.checkoutFolders], [SETTINGS]).map(settingsIn);
  const listed = (key: string) => files.flatMap((file) => textsAt(file, key));
  const rules = (key: string) => permissionRules(view, [SETTINGS], key);
  // A server of .mcp.json that the user once approved in Qwen Code would start.
  const withheld = (settings.permission === 'danger' ? [] : view.withheld)
    .filter(({ path }) => path.endsWith('/.mcp.json'))
    .flatMap(({ path }) => Object.keys(serversIn(path)));
  const excluded = [...listed('mcp.excluded'), ...withheld].filter((name) => !Object.hasOwn(settings.servers, name));
  return {
    permissions: { deny: [...rules('permissions.deny'), ...listed('tools.exclude')], ask: rules('permissions.ask') },
    tools: { disabled: listed('tools.disabled') },
    ...(excluded.length ? { mcp: { excluded } } : {}),
  };
}

/** The project's rules that ask about a command. A pattern without a star is a prefix. */
export function askingRules(settings: LaunchSettings): Launch['asksAbout'] {
  const patterns = permissionRules(projectOf('qwen', settings), [SETTINGS], 'permissions.ask').flatMap((rule) => {
    const [isShell, given = '*'] = /^(?:Bash|Shell|ShellTool|run_shell_command)(?:\((.+)\))?$/.exec(rule) ?? [];
    const pattern = given.replace(/:\*$/, '');
    return isShell ? (pattern.includes('*') ? pattern : `${pattern} *`) : [];
  });
  return patterns.length ? (command) => patterns.some((pattern) => coversCommand(pattern, command)) : undefined;
}

/** The project's rules that ask about an edit. `permissionRules` also gives each relative path as `//` and an absolute one. */
export function editAskingRules(settings: LaunchSettings): Launch['asksAboutEdit'] {
  const patterns = permissionRules(projectOf('qwen', settings), [SETTINGS], 'permissions.ask').flatMap((rule) => {
    const [isEdit, given = '*'] = /^(?:Edit|Write|edit|write_file)(?:\(\/(\/.+)\))?$/.exec(rule) ?? [];
    return isEdit ? [given, given.replaceAll('**/', '')] : [];
  });
  return patterns.length ? (path) => patterns.some((pattern) => covers(pattern, path)) : undefined;
}

/** Fills in `$NAME` and `${NAME}`, as Qwen Code does in its settings. */
function filledIn(value: unknown, env: Env): unknown {
  if (typeof value === 'string') return value.replace(/\$(?:(\w+)|\{(\w+)\})/g, (whole, a, b) => env[a ?? b] ?? whole);
  if (Array.isArray(value)) return value.map((item) => filledIn(item, env));
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, filledIn(item, env)]));
}

/** The servers of the trusted files. Qwen Code would hold each back for an approval that nobody can give under ACP. */
export function trustedServers(settings: LaunchSettings): Record<string, unknown> {
  const { trusted } = projectOf('qwen', settings);
  const files = ['.mcp.json', SETTINGS].map((name) => join(settings.cwd, name));
  const entries = files
    .filter((file) => trusted.some(({ path }) => path === file))
    .flatMap((file) => Object.entries(serversIn(file)));
  return Object.fromEntries(
    entries.map(([name, entry]) => {
      // To Qwen Code's own settings, `url` means the older transport over server-sent events.
      const spelled =
        isObject(entry) && entry.type === 'http' ? { ...entry, httpUrl: entry.url, url: undefined } : entry;
      return [name, filledIn(spelled, settings.program.env)];
    }),
  );
}
