import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { addSkill } from '../../mcp/skills-samples.ts';
import { useMachine } from '../../support/harness.ts';
import { serve } from '../../support/http.ts';
import { programCommand } from '../../support/programs.mjs';
import { writeFile } from '../../support/sandbox.mjs';

const words = (text) => text.trim().split(/\s+/);

/** Scenarios that are not run, by what each needs of the suite's own example server. All others must pass. */
const LEFT_OUT = {
  'a fixture tool, such as test_simple_text': words(`
    tools-call-simple-text tools-call-image tools-call-audio tools-call-embedded-resource tools-call-mixed-content
    tools-call-with-logging tools-call-error tools-call-with-progress tools-call-sampling tools-call-elicitation
    json-schema-2020-12 elicitation-sep1034-defaults elicitation-sep1330-enums server-sse-polling`),
  'a fixture tool with x-mcp-header arguments': ['http-custom-header-server-validation'],
  'a fixture tool or prompt test_input_required_result_*': words(`
    basic-elicitation basic-sampling basic-list-roots request-state multiple-input-requests multi-round
    missing-input-response non-tool-request result-type tampered-state capability-check ignore-extra-params
    validate-input`).map((name) => `input-required-result-${name}`),
  'the fixture tools greet, slow_compute, failing_job or confirm_delete': words(`
    tasks-lifecycle tasks-wire-fields tasks-request-state-removal tasks-mrtr-input tasks-required-task-error
    tasks-mrtr-composition`),
  'nothing, but the suite itself skips it': ['tasks-status-notifications'],
  'a fixture prompt, such as test_simple_prompt': words(`
    prompts-get-simple prompts-get-with-args prompts-get-embedded-resource prompts-get-with-image`),
  'a fixture resource under test://': words(`
    resources-read-text resources-read-binary resources-templates-read resources-subscribe resources-unsubscribe`),
};

/** In scenarios that are run, the checks that call a fixture tool. */
const FIXTURE_CHECKS = {
  'server-stateless': words(`
    sep-2575-server-rejects-undeclared-capability sep-2575-missing-capability-http-400
    sep-2575-http-server-no-independent-requests-on-stream sep-2575-server-no-log-without-loglevel
    sep-2575-server-sends-prompts-list-changed-on-subscription sep-2575-server-sends-tools-list-changed-on-subscription`),
  'tasks-capability-negotiation': words('sep-2663-server-rejects-undeclared-client tasks-per-request-meta-opt-in'),
  'tasks-dispatch-and-envelope': words(`
    tasks-server-directed-creation-no-hint sep-2663-legacy-task-param-ignored tasks-immediate-result-shortcut
    tasks-result-type-complete-on-non-task-responses sep-2663-durable-create-strong-consistency`),
  'tasks-request-headers': words(`
    tasks-headers-tolerate-mcp-method-on-tools-call sep-2663-routing-headers-accepted-on-tasks-get
    sep-2663-server-rejects-mismatched-mcp-name-on-tasks-get`),
};

/** The suite sends no token. This adds it, and passes all else on, Host and Origin too. */
async function addToken({ url, headers }) {
  const proxy = createServer((incoming, outgoing) => {
    const onward = request(url, { method: incoming.method, headers: { ...incoming.headers, ...headers } }, (reply) => {
      outgoing.writeHead(reply.statusCode, reply.headers).flushHeaders();
      reply.pipe(outgoing);
    });
    outgoing.on('close', () => onward.destroy());
    incoming.pipe(onward.on('error', () => outgoing.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => proxy.close().closeAllConnections());
  return `http://127.0.0.1:${proxy.address().port}/mcp`;
}

function conformance({ project, env }, args) {
  const [node, suite] = programCommand('conformance');
  return execa(node, [suite, ...args], { cwd: project, env, extendEnv: false, stdin: 'ignore', reject: false });
}

async function listScenarios(machine) {
  const { stdout } = await conformance(machine, ['list', '--server']);
  return [...stdout.matchAll(/^ {2}- (\S+) \[(.+)\]$/gm)].map(([, name, revisions]) => ({ name, revisions }));
}

async function runScenario(machine, url, name, revision) {
  const folder = mkdtempSync(join(machine.root, 'checks-'));
  const only = revision === 'extension' ? [] : ['--spec-version', revision];
  await conformance(machine, ['server', '--url', url, '--scenario', name, ...only, '--output-dir', folder]);
  return JSON.parse(readFileSync(join(folder, readdirSync(folder)[0], 'checks.json'), 'utf8'));
}

test.each(['2025-11-25', '2026-07-28', 'extension'])(
  'every scenario without fixtures passes (%s)',
  async (revision) => {
    const machine = useMachine();
    // The suite reads the folder of the first skill, and wants a folder inside it.
    writeFile(join(addSkill(machine, 'a-nested'), 'references', 'more.md'), 'More\n');
    const url = await addToken(await serve(machine));
    const all = await listScenarios(machine);
    const leftOut = Object.values(LEFT_OUT).flat();
    expect(all.map(({ name }) => name)).toEqual(expect.arrayContaining([...leftOut, ...Object.keys(FIXTURE_CHECKS)]));
    const scenarios = all.filter(({ name, revisions }) => revisions.includes(revision) && !leftOut.includes(name));
    expect(scenarios.length).toBeGreaterThan(5);

    for (const { name } of scenarios) {
      const checks = await runScenario(machine, url, name, revision);
      const unmet = checks.filter(({ status }) => status !== 'SUCCESS' && status !== 'INFO');
      const why = [name, ...unmet.map(({ id, errorMessage }) => `${id}: ${errorMessage}`)].join('\n');
      expect.soft(unmet.map(({ id }) => id).sort(), why).toEqual((FIXTURE_CHECKS[name] ?? []).toSorted());
      expect
        .soft(
          checks.map(({ status }) => status),
          name,
        )
        .toContain('SUCCESS');
    }
  },
);
