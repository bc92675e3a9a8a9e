// What makes the build fit for a tarball: the licences, the list of files, and source maps of a bearable size.
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decode, encode } from '@jridgewell/sourcemap-codec';

const REPO = fileURLToPath(new URL('..', import.meta.url));
const NOTICES = join(REPO, 'dist', 'THIRD-PARTY-NOTICES.txt');
/** Its data is in dist/prices.json. */
const PRICES = 'node_modules/@pydantic/genai-prices';

export const textFile = (path, text) => ({ path, contents: text, text });

function notice(folder) {
  const read = (name) => readFileSync(join(REPO, folder, name), 'utf8').trim();
  const { name, version, license, author } = JSON.parse(read('package.json'));
  const texts = readdirSync(join(REPO, folder), { withFileTypes: true })
    .filter((entry) => entry.isFile() && /^(licen[cs]e|copying|notice)/i.test(entry.name))
    .map((entry) => read(entry.name));
  if (!texts.length && !license) throw new Error(`${name} names no licence, so it cannot be bundled.`);
  const body = texts.join('\n\n') || `The package has no licence file. Its author: ${author?.name ?? author ?? name}`;
  return `== ${name} ${version}${license ? ` (${license})` : ''}\n\n${body}\n`;
}

function notices(builds) {
  const folders = builds
    .flatMap(({ metafile }) => Object.values(metafile?.outputs ?? {}))
    .flatMap(({ inputs }) => Object.keys(inputs))
    .flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []);
  const all = new Set([...new Set([...folders, PRICES])].map(notice));
  return ['The files of this folder hold code or data of these packages.\n', ...[...all].sort()].join('\n');
}

/** Files of earlier builds stay in dist/ for the servers that still run them, so npm is told which ones are current. */
function packList(outputs) {
  const types = readdirSync(join(REPO, 'src'), { recursive: true })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => `types/${path.replace(/\.ts$/, '.d.ts')}`);
  const current = [...outputs.map((path) => relative(join(REPO, 'dist'), path)), ...types];
  return ['*.*', ...current.map((path) => `!/${path}`), ''].join('\n');
}

export function packageFiles(builds) {
  const outputs = builds.flatMap(({ outputFiles }) => outputFiles.map(({ path }) => path));
  return [
    textFile(NOTICES, notices(builds)),
    textFile(join(REPO, 'dist', '.npmignore'), packList([...outputs, NOTICES])),
  ];
}

/** Cuts a source map down to what a stack needs: positions in our own code, and only the file in a library's. */
export function slimMap({ path, text }) {
  const map = JSON.parse(text);
  const isLibrary = map.sources.map((source) => source.includes('node_modules/'));
  let lastSource;
  const isNeeded = ([, source]) => {
    const isNewFile = source !== lastSource;
    lastSource = source;
    return isNewFile || !isLibrary[source];
  };
  const lines = decode(map.mappings).map((line) => line.filter(isNeeded).map((segment) => segment.slice(0, 4)));
  return textFile(path, JSON.stringify({ ...map, names: [], mappings: encode(lines) }));
}
