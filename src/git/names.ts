// To git a file's name is bytes, and need not be UTF-8. Here each stray byte is held as a lone surrogate, as Python's
// "surrogateescape" does, so that the name is an ordinary string and still leads back to its file.

import { isUtf8 } from 'node:buffer';
import { join } from 'node:path';

const STRAY_BYTE = /([\udc80-\udcff])/u;
const SURROGATE_BASE = 0xdc00;

export function decodeBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString('utf8');
  return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run) => {
    const part = Buffer.from(run, 'latin1');
    return isUtf8(part)
      ? part.toString()
      : Array.from(part, (byte) => String.fromCharCode(SURROGATE_BASE + byte)).join('');
  });
}

export function encodeBytes(text: string): Buffer {
  const parts = text.split(STRAY_BYTE);
  return Buffer.concat(
    parts.map((part, at) => (at % 2 ? Buffer.of(part.charCodeAt(0) - SURROGATE_BASE) : Buffer.from(part))),
  );
}

/** A path that the file system takes, whatever bytes it has. */
export const bytePath = (...parts: string[]): Buffer => encodeBytes(join(...parts));

/** A name for a reader, with a stray byte spelled as in `caf\xe9.txt`. */
export const spellName = (name: string): string =>
  name.replace(new RegExp(STRAY_BYTE, 'gu'), (byte) => `\\x${(byte.charCodeAt(0) - SURROGATE_BASE).toString(16)}`);

const NAMES_IN_A_SENTENCE = 20;

/** Names for a sentence of an error or a warning. */
export function listNames(names: readonly string[]): string {
  const rest = names.length - NAMES_IN_A_SENTENCE;
  return `${names.slice(0, NAMES_IN_A_SENTENCE).map(spellName).join(', ')}${rest > 0 ? ` and ${rest} more` : ''}`;
}
