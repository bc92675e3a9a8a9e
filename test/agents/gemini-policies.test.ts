import { expect, onTestFinished, test, vi } from 'vitest';
import { gemini } from '../../src/agents/acp/profiles/gemini.ts';
import { createSandbox } from '../support/sandbox.mjs';

// A test cannot write to the machine's own folder.
const system = vi.hoisted(() => ({ files: [] }));
vi.mock('../../src/system/files.ts', async (original) => {
  const files = await original();
  const listFolder = (path) =>
    /(?:gemini-cli|GeminiCli)\/policies$/.test(path) ? system.files : files.listFolder(path);
  return { ...files, listFolder };
});

function useGemini(systemFiles) {
  system.files = systemFiles;
  const { env, project, root, remove } = createSandbox();
  onTestFinished(remove);
  const settings = { program: { name: 'gemini', env }, cwd: project, stateDir: root, extraDirs: [], servers: {} };
  return { warnings: (permission, options) => gemini.launch({ ...settings, permission, options }).warnings };
}

test("where the machine's policies switch ours off, limits are refused and approvals carry a warning", () => {
  const { warnings } = useGemini(['firm.toml']);
  expect(() => warnings('read_only')).toThrow('firm.toml');
  expect(() => warnings('danger', { disallowedTools: ['web_fetch'] })).toThrow('firm.toml');
  expect(warnings('ask')).toEqual([expect.stringContaining('firm.toml')]);
});
