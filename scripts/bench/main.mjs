// npm run bench [-- MEASURE…]: prints the table of docs/performance.md. It installs, builds and isolates itself.
import { cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';

const names = process.argv.slice(2);
if (!process.env.BENCH_ISOLATED) {
  await import('../ensure-installed.mjs');
  await import('../build.mjs');
  (await import('../../test/support/programs.mjs')).installPrograms(['claude', 'peer']);
  const { runIsolated } = await import('../isolate.mjs');
  process.exit(runIsolated([fileURLToPath(import.meta.url), ...names], { BENCH_ISOLATED: '1' }));
}

const MEASURES = { ...(await import('./rows.mjs')).MEASURES, worktree: (await import('./worktree.mjs')).worktree };
const unknown = names.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown) {
  console.error(`There is no measure "${unknown}". Name any of: ${Object.keys(MEASURES).join(', ')}.`);
  process.exit(2);
}

const shown = (value, unit) => `${value.toLocaleString('en', { maximumFractionDigits: value < 100 ? 1 : 0 })} ${unit}`;
const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`Node ${process.version} on ${process.platform}, ${machine}\n`);
console.log('| Measure | dispatch | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|');
for (const name of names.length ? names : Object.keys(MEASURES)) {
  for await (const [label, figure, baseline, unit, target] of await MEASURES[name]()) {
    const ratio = figure / baseline;
    const cells = [
      label,
      shown(figure, unit),
      shown(baseline, unit),
      ratio.toFixed(target < 0.1 ? 4 : 2),
      target ?? '',
    ];
    console.log(`| ${cells.join(' | ')} | ${target === undefined ? '' : ratio <= target ? 'yes' : 'no'} |`);
  }
}
