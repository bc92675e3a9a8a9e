import { readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withoutValue, withValue } from '../../src/config/edit.ts';
import { getSetting, setSetting, showSettings, unsetSetting, validateSettings } from '../../src/setup/settings.ts';
import { trustProject } from '../../src/setup/trust.ts';
import { parseJsonc } from '../../src/system/jsonc.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

function useFiles() {
  const machine = useMachine();
  const [user, project] = [machine.home, machine.project].map((folder) => join(folder, '.dispatch/config.json'));
  return { machine, user, project, caller: { cwd: machine.project, env: machine.env } };
}

test('an edit keeps every comment and every other setting, however the file is laid out', () => {
  const gap = fc.constantFrom('', ' ', '\n  ', ' /* note, */ ', ' // note, "a": 1\n');
  const gaps = fc.array(gap, { minLength: 8, maxLength: 8 });
  const layout = fc.tuple(gaps, fc.subarray(['a', 'b', 'c']), fc.boolean(), fc.constantFrom('a', 'b', 'c', 'd'));
  const notes = (text) => text.split('note').length;
  fc.assert(
    fc.property(layout, ([g, keys, trailing, key]) => {
      const body = keys.map((name, at) => `${g[at]}"${name}": 1${g[at + 3]}`).join(',');
      const text = `${g[6]}{${body}${trailing && body ? ',' : ''}${g[7]}}`;
      const { [key]: _old, ...others } = parseJsonc(text, '');
      const [set, unset] = [withValue(text, [key], { x: 2 }), withoutValue(text, [key])];
      expect([parseJsonc(set, ''), parseJsonc(unset, '')]).toEqual([{ ...others, [key]: { x: 2 } }, others]);
      expect([notes(set), notes(unset)]).toEqual([notes(text), notes(text)]);
    }),
    { numRuns: 1000 },
  );
});

test('a value is checked before it is written, and a broken setting can be mended', () => {
  const { caller, user } = useFiles();
  const text = '{\r\n  // mine\r\n  "max_output_mb": "lots",\r\n  "defalt": "pi",\r\n  "allow": 1\r\n}\r\n';
  writeFile(user, text);
  expect(() => setSetting(caller, 'max_permission', 'all')).toThrow('max_permission');
  expect(() => setSetting(caller, 'max_output_mb', 'more')).toThrow('expected number');
  expect(() => setSetting(caller, 'agents.pi.colour', 'red')).toThrow('colour');
  expect(() => setSetting(caller, 'defalt', 'pi')).toThrow('Did you mean default');
  expect(() => setSetting(caller, 'agents.__proto__.kind', 'pi')).toThrow('not the key');
  expect(readFileSync(user, 'utf8')).toBe(text);
  expect(setSetting(caller, 'max_output_mb', '5').warnings).toEqual([expect.stringContaining('allow')]);
  for (const key of ['allow', 'defalt']) unsetSetting(caller, key);
  expect(readFileSync(user, 'utf8')).toBe('{\r\n  // mine\r\n  "max_output_mb": 5\r\n}\r\n');
  setSetting(caller, 'agents.pi.env.PORT', '8080');
  setSetting(caller, 'agents.pi.env.GONE', 'null');
  expect(getSetting(caller, 'agents.pi.env').value).toEqual({ PORT: '8080', GONE: null });
  expect(setSetting(caller, 'default', 'codx').warnings).toEqual([expect.stringContaining('Did you mean codex')]);
  expect(() => validateSettings(caller)).toThrow('codx');
});

test('secrets are masked when shown, in a file that only the user can read', () => {
  const { caller, machine } = useFiles();
  const other = { ...caller, env: { ...caller.env, DISPATCH_HOME: join(machine.root, 'new') } };
  const env = { API_KEY: 'hush', DB: 'redis://me:hush@127.0.0.1', URL: 'http://127.0.0.1/?a=b&token=hush', MODE: 'x' };
  const { path } = setSetting(other, 'agents.pi', JSON.stringify({ env, args: ['--token', 'hush', '--key=hush'] }));
  const shown = [showSettings(other), showSettings(other, 'user'), getSetting(other, 'agents.pi.env.API_KEY')];
  expect(JSON.stringify(shown)).not.toContain('hush');
  expect(getSetting(other, 'agents.pi.env.MODE').value).toBe('x');
  expect(statSync(path).mode & 0o777).toBe(0o600);
});

test("a change to a project's file keeps its trust, and never grants it", () => {
  const { caller, project } = useFiles();
  const allowed = () => getSetting(caller, 'allow').value;
  expect(setSetting(caller, 'allow', '["make"]', 'project').warnings).toEqual([expect.stringContaining('not trusted')]);
  expect(allowed()).toEqual([]);
  trustProject(caller);
  setSetting(caller, 'allow', '["npm test"]', 'project');
  expect(allowed()).toEqual(['npm test']);
  writeFile(project, '{"allow": ["rm"]}');
  setSetting(caller, 'default', 'pi', 'project');
  expect(allowed()).toEqual([]);
});

test("a project's link cannot make a change land outside it", () => {
  const { caller, machine, user, project } = useFiles();
  writeFile(join(machine.project, '.dispatch/keep'), '');
  symlinkSync(user, project);
  expect(() => setSetting(caller, 'default', 'pi', 'project')).toThrow('leads out of the project');
});
