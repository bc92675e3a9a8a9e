import { join } from 'node:path';
import { expect, test } from 'vitest';
import { grantedServers } from '../../src/tasks/spec/mcp-config.ts';
import { resolveOptions } from '../../src/tasks/spec/options.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

const variable = (text) => `\${${text}}`;
const web = (value) => ({ web: { url: 'http://127.0.0.1:1/mcp', headers: { 'x-key': value } } });

function useFile(mcpServers) {
  const machine = useMachine();
  const text = JSON.stringify({ mcpServers });
  const path = writeFile(join(machine.project, 'mcp.json'), text);
  const grant = (mcp_config, remote) =>
    resolveOptions({ cwd: machine.project, env: { ...machine.env, lower: 'x' }, remote }, machine.project, 'auto', {
      mcp_config,
    });
  return { machine, text, path, grant };
}

test("the variables in a user's file are filled in once, from the worker's environment", async () => {
  const { path, grant } = useFile({
    web: { url: `${variable('BASE:-http://127.0.0.1:1')}/mcp`, headers: { a: `Bearer ${variable('KEY')}` } },
    own: { command: variable('TOOL'), args: [variable('EMPTY:-usual'), '$1'], env: { A: variable('EMPTY') } },
  });
  const granted = await grant(path);
  const env = { KEY: `"$&${variable('TOOL')}`, TOOL: 'notes', EMPTY: '' };
  expect(grantedServers(granted, env)).toEqual({
    web: { url: 'http://127.0.0.1:1/mcp', headers: { a: `Bearer ${env.KEY}` } },
    own: { command: 'notes', args: ['usual', '$1'], env: { A: '' } },
  });
  expect(() => grantedServers(granted, { KEY: 'k' })).toThrow('names TOOL, which is not set');
  expect(() => grantedServers(granted, { ...env, BASE: 'file://' })).toThrow('mcpServers.web');
});

test.each([variable('MY_KEY'), variable('MY_KEY:-x'), '$MY_KEY', '$lower', '{env:MY_KEY}', '{file:key}'])(
  'a host cannot have %s sent to a URL',
  async (value) => {
    const { path, grant } = useFile(web(value));
    await expect(grant(path, true)).rejects.toMatchObject({ code: 'permission_denied' });
  },
);

test('a host may use a file with variables only where an alias names it by its full path', async () => {
  const { machine, path, grant } = useFile(web(variable('MY_KEY')));
  const alias = (mcp_config) => ({ options: { mcp_config } });
  machine.configure({ aliases: { full: alias(path), relative: alias('mcp.json') } });
  expect(grantedServers(await grant(path, true), { MY_KEY: 'dummy' })).toEqual(web('dummy'));
  await expect(grant('mcp.json', true)).rejects.toMatchObject({ code: 'permission_denied' });
});

test('a variable in an mcp_config that is given as text is refused', async () => {
  const { text, grant } = useFile({ web: { url: `http://127.0.0.1:1/${variable('MY_KEY')}` } });
  await expect(grant(text)).rejects.toThrow(variable('MY_KEY'));
});

test('a transport that no driver offers is named', async () => {
  const { path, grant } = useFile({ old: { type: 'sse', url: 'http://127.0.0.1:1/sse' } });
  await expect(grant(path)).rejects.toThrow('mcpServers.old.type');
});
