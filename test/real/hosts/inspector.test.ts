import { execa } from 'execa';
import { expect, test } from 'vitest';
import { addAwkwardSkills, addSkill, BUILTINS } from '../../mcp/skills-samples.ts';
import { useMachine } from '../../support/harness.ts';
import { programCommand } from '../../support/programs.mjs';
import { DISPATCH } from '../../support/sandbox.mjs';

test.each(['legacy', 'modern'])('the MCP Inspector verifies built-in and awkward skills (%s)', async (era) => {
  const machine = useMachine();
  const awkward = addAwkwardSkills(machine);
  const fillers = Array.from({ length: 100 }, (_, at) => `filler-${at}`);
  for (const name of fillers) addSkill(machine, name);
  const [node, inspector] = programCommand('inspector');
  const check = ['--method', 'skills/list', '--verify', '--require-digests', '--protocol-era', era];
  const { stdout, stderr } = await execa(node, [inspector, '--cli', process.execPath, DISPATCH, 'mcp', ...check], {
    cwd: machine.project,
    env: machine.env,
    extendEnv: false,
    stdin: 'ignore',
  });

  const reports = stdout.split('\n').map((line) => JSON.parse(line));
  expect(reports.map(({ name }) => name).sort()).toEqual([...BUILTINS, ...awkward, ...fillers].sort());
  for (const report of reports) {
    expect(report, report.name).toMatchObject({ outcome: 'verified', conformance: [], frontmatter: [] });
  }
  expect(reports.find(({ name }) => name === 'files').files).toHaveLength(6);
  expect(stderr).toContain('no conformance errors');
});
