import * as z from 'zod';
import {
  checkAgents,
  checkConfig,
  checkFolders,
  checkGit,
  checkMachineSandbox,
  checkNode,
  type Examination,
  type Finding,
} from '../../../setup/doctor.ts';
import { reportError } from '../../../system/log.ts';
import type { Caller } from '../../../tasks/caller.ts';
import { defineCommand } from '../../command.ts';
import { checkHosts } from '../../doctor/hosts.ts';
import { checkPools } from '../../doctor/pools.ts';
import { columns } from '../../format/columns.ts';

/** What the doctor examines, in the order of the report. A feature that needs something of the machine adds a row. */
const CHECKS: Readonly<Record<string, Examination>> = {
  node: checkNode,
  git: checkGit,
  config: checkConfig,
  store: checkFolders,
  sandbox: checkMachineSandbox,
  agents: checkAgents,
  hosts: checkHosts,
  pools: checkPools,
};

async function findingsOf(check: Examination, caller: Caller): Promise<Finding[]> {
  try {
    return await check(caller);
  } catch (error) {
    const { message, hint } = reportError(error);
    return [{ status: 'fail', message, hint }];
  }
}

export const command = defineCommand({
  description: 'Check this machine, the agents, the config and the hosts, and say how to mend each problem',
  input: z.strictObject({}),
  async run(_input, { caller }) {
    const groups = Object.entries(CHECKS).map(async ([name, check]) =>
      (await findingsOf(check, caller)).map((finding) => ({ check: name, ...finding })),
    );
    const checks = (await Promise.all(groups)).flat();
    const healthy = checks.every(({ status }) => status !== 'fail');
    const rows = checks.map(({ status, check, message, hint }) => [
      status,
      check,
      hint ? `${message}\n  ${hint}` : message,
    ]);
    return { data: { healthy, checks }, text: columns(rows), exitCode: healthy ? 0 : 1 };
  },
});
