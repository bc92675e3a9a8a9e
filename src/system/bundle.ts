// Taken this way because an import of one of Node's modules loads all that it could offer, which is slow.
const fs = process.getBuiltinModule('node:fs');
const { Script } = process.getBuiltinModule('node:vm');
const { createRequire } = process.getBuiltinModule('node:module');

/** By then the code of a usual start has run, and so is compiled. */
const SAVE_AFTER_MS = 5000;

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/**
 * Runs one of the build's single-file bundles, and gives its exports. Compiling is the larger part of a start, so V8's
 * compiled code is kept beside the bundle, where that folder can be written. Node has this built in only from 22.
 */
export function runBundle<Exports>(url: URL): Exports {
  const source = fs.readFileSync(url, 'latin1');
  // V8 checks only the length of the source, so the cache is named for the digest on the bundle's last line.
  const digest = source.slice(-17, -1);
  const cache = new URL(`compiled/${digest}-${process.version}-${process.arch}.bin`, url);
  const cachedData = attempt(() => fs.readFileSync(cache));
  const script = new Script(source, { filename: `${url.href}?${digest}`, cachedData });
  if (!cachedData || script.cachedDataRejected) {
    const save = () => {
      process.off('exit', save);
      attempt(() => {
        const partial = new URL(`${cache}.${process.pid}`);
        attempt(() => fs.mkdirSync(new URL('.', cache)));
        fs.writeFileSync(partial, script.createCachedData(), { flush: true });
        fs.renameSync(partial, cache);
      });
    };
    process.on('exit', save);
    setTimeout(save, SAVE_AFTER_MS).unref();
  }
  const module = { exports: {} as Exports };
  script.runInThisContext()(module, createRequire(url), url.href);
  return module.exports;
}
