import { ProtocolError, ProtocolErrorCode, type Resource } from '@modelcontextprotocol/server';
import {
  DIRECTORY_MIME_TYPE,
  SKILL_LIMITS,
  type Skill as SkillEntry,
  skillEntry,
} from '@modelcontextprotocol/server/ext/skills';
import { messageOf } from '../../core/errors.ts';
import { clip, oneLine } from '../../core/text.ts';
import { sha256 } from '../../system/hash.ts';
import { logNote } from '../../system/log.ts';
import type { Skill } from '../../tasks/skills.ts';
import { pageOf } from '../paging.ts';
import { childrenOf, filesOf, locate, MANIFEST, uriOf } from './files.ts';
import { manifestText } from './manifest.ts';
import { bytesOf, mimeTypeOf } from './resources.ts';

const refusal = (message: string) => new ProtocolError(ProtocolErrorCode.InvalidParams, message);

/** A skill beyond the extension's limits is `dynamic`: its files can be read, and have no digests. */
function digestsOf(skill: Skill): SkillEntry['resources'] {
  const files = filesOf(skill, SKILL_LIMITS.files);
  if (!files || files.reduce((sum, { size }) => sum + size, 0) > SKILL_LIMITS.bytes) return 'dynamic';
  return files.map((file) => {
    const bytes = bytesOf(skill, file);
    return { uri: uriOf(skill, file.path), digest: `sha256:${sha256(bytes)}`, size: bytes.length };
  });
}

async function entryOf(skill: Skill): Promise<SkillEntry> {
  try {
    return { ...(await skillEntry(skill.name, { [MANIFEST]: manifestText(skill) })), resources: digestsOf(skill) };
  } catch (error) {
    throw refusal(`The Skills extension cannot serve ${skill.file}: ${oneLine(messageOf(error), 500)}`);
  }
}

/** Only the page's files are read. A client refuses a whole list for one bad entry, so such a skill is left out. */
export async function listEntries(skills: readonly Skill[], cursor?: string) {
  const { items, ...more } = pageOf(skills, ({ name }) => name, cursor);
  const entries: SkillEntry[] = [];
  for (const skill of items) {
    try {
      entries.push(await entryOf(skill));
    } catch (error) {
      logNote('a skill was left out', messageOf(error));
    }
  }
  return { skills: entries, ...more };
}

export async function getEntry(skills: readonly Skill[], uri: string) {
  const found = locate(skills, uri);
  if (found?.entry.kind !== 'manifest') throw refusal(`There is no skill at ${clip(uri, 1000)}. See skills/list.`);
  return { skill: await entryOf(found.skill) };
}

export function readDirectory(skills: readonly Skill[], uri: string, cursor?: string) {
  const found = locate(skills, uri);
  if (found?.entry.kind !== 'folder') {
    throw refusal(`${clip(uri, 1000)} is not a folder of a skill. Start at skill://<name>, with no slash at the end.`);
  }
  const children = childrenOf(found.skill, found.entry).map(
    (child): Resource => ({
      uri: uriOf(found.skill, child.path),
      name: child.path.at(-1) ?? '',
      mimeType: child.kind === 'folder' ? DIRECTORY_MIME_TYPE : mimeTypeOf(child),
    }),
  );
  const { items, ...more } = pageOf(children, (child) => child.uri, cursor);
  return { resources: items, ...more };
}
