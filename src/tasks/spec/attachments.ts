import { statSync } from 'node:fs';
import { extname } from 'node:path';
import type { Image } from '../../agents/driver.ts';
import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { readUserText } from '../../system/user-text.ts';

const IMAGE_TYPES: Record<string, string> = {
  '.png': 'image/png',
  '.jpg': 'image/jpeg',
  '.jpeg': 'image/jpeg',
  '.gif': 'image/gif',
  '.webp': 'image/webp',
};

export function imagesAmong(paths: readonly string[] = []): Image[] {
  return paths.flatMap((path) => {
    const mediaType = IMAGE_TYPES[extname(path).toLowerCase()];
    return mediaType ? [{ path, mediaType }] : [];
  });
}

/** What stands in the prompt for one attachment: a text file's content, or an image's path. */
export function attachmentText(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) {
    throw new DispatchError('invalid_input', `The attachment ${path} is not a file.`, 'Give an existing file.');
  }
  if (!imagesAmong([path]).length) {
    return `<attachment path=${JSON.stringify(path)}>\n${readUserText(path, LIMITS.promptBytes)}\n</attachment>`;
  }
  if (stats.size <= LIMITS.imageBytes) return `Attached image: ${path}`;
  const message = `The image ${path} has ${stats.size} bytes; the limit is ${LIMITS.imageBytes}.`;
  throw new DispatchError('limit_exceeded', message, 'Make it smaller.');
}
