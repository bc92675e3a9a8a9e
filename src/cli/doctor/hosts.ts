import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { HOSTS, isOnMachine } from '../../hosts/hosts.ts';
import { commandLine, type FoundServer, findServers } from '../../hosts/servers.ts';
import type { Examination, Finding } from '../../setup/doctor.ts';
import { findProgram, searchFolders } from '../../system/locate.ts';
import type { Env } from '../../system/project-paths.ts';

const SET_UP = 'Run: dispatch mcp setup';
const SCOPE_FLAGS = { project: '', local: ' --claude', user: ' --global' };
/** A variable in any host's spelling, or the home folder. Only the host knows what they become. */
const FILLED_BY_HOST = /\$[{\w]|\{env:|^~\//;

/** The part of a registered command that is no longer there. */
function lostPart(words: readonly string[], env: Env): string | undefined {
  const [program, script] = words.map((word) => (FILLED_BY_HOST.test(word) ? undefined : word));
  if (program && !findProgram(program, searchFolders(env.PATH))) return program;
  return script && isAbsolute(script) && !existsSync(script) ? script : undefined;
}

function checkEntry({ host, scope, path, entry, disabled, problem }: FoundServer, env: Env): Finding {
  const { title } = HOSTS[host];
  if (problem) return { status: 'warn', message: problem, hint: 'Save it as plain JSON.' };
  if (disabled) {
    return { status: 'warn', message: `dispatch is marked as disabled in ${path}`, hint: 'Enable it there.' };
  }
  const lost = lostPart(commandLine(entry), env);
  if (!lost) return { status: 'ok', message: `${title} has dispatch in ${path}` };
  const hint = `${SET_UP} --host ${host}${SCOPE_FLAGS[scope]}`;
  return { status: 'warn', message: `${path} has ${title} start ${lost}, which is not there`, hint };
}

export const checkHosts: Examination = (caller) => {
  const { servers, problems } = findServers(caller);
  const own = servers.filter(({ name }) => name === 'dispatch');
  // Two hosts read .mcp.json. The second is named only where it is installed.
  const shown = own.filter(
    (server) =>
      own.find(({ path }) => path === server.path)?.host === server.host || isOnMachine(server.host, caller.env),
  );
  const findings = [
    ...shown.map((server) => checkEntry(server, caller.env)),
    ...problems.map((problem): Finding => ({ status: 'warn', ...problem })),
  ];
  return findings.length ? findings : [{ status: 'absent', message: 'No host has dispatch registered', hint: SET_UP }];
};
