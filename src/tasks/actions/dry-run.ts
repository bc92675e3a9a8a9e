import type { Capability, Support } from '../../agents/capabilities.ts';
import { keptDetection } from '../../agents/detect.ts';
import { loadDriver } from '../../agents/drivers.ts';
import { resolveModel } from '../../agents/models/model-names.ts';
import { knownSecrets } from '../../config/secrets.ts';
import type { Permission } from '../../core/permission.ts';
import type { Mode } from '../../core/task.ts';
import { clipJson, takeWithin } from '../../core/text.ts';
import type { Env } from '../../system/project-paths.ts';
import { redact } from '../../system/secrets.ts';
import { namedAgent } from '../spec/choose-agent.ts';
import { unknownModel } from '../spec/choose-model.ts';
import { conversationSettings, programFor } from '../spec/conversation.ts';
import type { RunPlan } from '../spec/create.ts';
import { fitOf } from '../spec/fit.ts';
import { projectFor } from '../spec/project.ts';
import { wrapperFor } from '../spec/sandbox.ts';

/** What a run would be. */
export interface DryRun {
  dry_run: true;
  agent: string;
  model?: string;
  mode: Mode;
  permission: Permission;
  cwd: string;
  /** The program and its arguments. */
  command: string[];
  /** The names of the program's variables, never their values. */
  env: string[];
  /** The capabilities that the run asks for. An unsupported one would get the run refused. */
  capabilities: Partial<Record<Capability, Support>>;
  warnings?: string[];
}

/**
 * Describes a run. No program is started, so a model's short name is resolved only from a list that is already kept.
 */
export async function describeRun(plan: RunPlan, env: Env): Promise<DryRun> {
  const { ref, grant, config, agent = namedAgent(grant.agent, config, env) } = plan;
  const program = programFor(agent, grant, ref, env);
  const models = keptDetection(agent, ref.home)?.models;
  const project = projectFor(agent, grant, ref.home, program.env);
  const warnings = [...config.warnings, ...project.warnings];
  const resolved = grant.model && resolveModel(grant.model, models ?? []);
  if (grant.model && !resolved && models?.length) warnings.push(unknownModel(agent.name, grant.model, models));
  if (!models && agent.kind !== 'command' && !program.remote) {
    warnings.push(`${agent.name} has not been asked for its models yet. Call list_models to have the model resolved.`);
  }
  const model = resolved || grant.model;
  const driver = await loadDriver(agent);
  const wrapper = wrapperFor(driver.shell, grant, ref, config, env)?.path;
  const launch = driver.launch(
    conversationSettings(agent, grant, ref, program, { model, instructions: '', wrapper, project: project.view }),
  );
  const words = [program.command, ...program.args, ...launch.args];
  const secrets = knownSecrets(config, program.env, env);
  return {
    dry_run: true,
    agent: agent.name,
    model: model ?? models?.find((known) => known.default)?.id,
    mode: grant.mode,
    permission: grant.permission,
    cwd: grant.cwd,
    command: takeWithin(
      words.map((word) => clipJson(redact(word, secrets), 1000)),
      8000,
    ),
    env: takeWithin(Object.keys({ ...program.env, ...launch.env }).sort(), 6000),
    capabilities: Object.fromEntries(fitOf(agent, grant)),
    warnings: warnings.length ? takeWithin(warnings, 3000) : undefined,
  };
}
