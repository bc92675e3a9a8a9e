// Runs one hook, apart from the task. Started as: hook.js HOME TASK_ID, with the task as JSON on standard input.

import { readFileSync } from 'node:fs';
import * as z from 'zod';
import { agentEnvironment } from '../agents/environment.ts';
import { knownSecrets } from '../config/secrets.ts';
import { oneLine } from '../core/text.ts';
import { hasGrant, openGrant } from '../store/grant.ts';
import { runnerLog, taskFolder } from '../store/layout.ts';
import { exitOnUncaughtError, stderrGoesTo } from '../system/log.ts';
import { isFolder } from '../system/paths.ts';
import { killRun, RUN_MARK } from '../system/processes.ts';
import { userHome } from '../system/project-paths.ts';
import { redact } from '../system/secrets.ts';
import { changeTask } from '../tasks/lifecycle/change.ts';
import { hookConfig } from '../tasks/lifecycle/hooks.ts';
import { runShell } from '../tasks/shell.ts';

const [home = '', id = ''] = process.argv.slice(2);
stderrGoesTo(runnerLog(home, id));
exitOnUncaughtError();
const token = process.env[RUN_MARK] ?? '';
const input = readFileSync(0, 'utf8');
const { status } = z.object({ status: z.enum(['input_required', 'completed', 'failed']) }).parse(JSON.parse(input));
const grant = openGrant(home, id).data;

if (grant) {
  const ref = { id, home, root: grant.root };
  const config = hookConfig(ref, grant.project, process.env);
  const command = config.hooks[status];
  const marks = { [RUN_MARK]: token, DISPATCH_TASK_ID: id, DISPATCH_TASK_DIR: taskFolder(ref) };
  const env = agentEnvironment(process.env, marks);
  const limitSeconds = config.hook_timeout_seconds;
  const cwd = isFolder(grant.project) ? grant.project : userHome(process.env);
  const outcome = command && (await runShell({ command, cwd, env, limitSeconds, input }));
  if (outcome && !outcome.ok) {
    // A hook that ended by itself keeps the processes that it left running.
    if (outcome.exit_code === null) killRun({ token, children: [] });
    const said = oneLine(redact(outcome.output, knownSecrets(config, process.env)).slice(-300), 300);
    if (hasGrant(home, id))
      await changeTask(ref, (tx) => tx.warn(`The ${status} hook ${outcome.ending}${said ? `: ${said}` : '.'}`));
  }
}
