// Drives one task through a real MCP client: dispatch, question, server killed, answer, result, resume.
//
//   npm run demo                    the pinned Claude Code with a scripted model, cut off from this machine
//   npm run demo -- --agent NAME    your own agent and login, in a scratch project
//
// With --built it uses dist/ as it is.
import './ensure-installed.mjs';
import { randomInt } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { installPrograms, PROGRAMS } from '../test/support/programs.mjs';
import { addRealAgent } from '../test/support/real-agents.mjs';
import { createSandbox, DISPATCH } from '../test/support/sandbox.mjs';
import { startModel } from '../test/support/scripted-model.mjs';
import { runIsolated } from './isolate.mjs';

const PINNED = 'claude';
const FILE = 'name.txt';
const PROMPT = `Ask me with your ask_user tool what the project should be called. Write my answer to ${FILE} with your \
file-editing tool, and run no commands. Then tell me the name in one sentence.`;
const FOLLOW_UP = 'Without using a tool: which name did I choose?';
const WAIT_SECONDS = 600;
const GEMINI_TRUST = `Gemini CLI can ask you only in a folder that it trusts. To trust this new and empty one, run:
  GEMINI_CLI_TRUST_WORKSPACE=true npm run demo -- --agent gemini\n`;

/** An agent's words could hold terminal escapes. */
const plain = (text) => String(text).replace(/\p{Cc}+/gu, ' ');
const say = (step, text) => console.log(`${step.padEnd(10)}${plain(text)}`);

function check(holds, expected, task) {
  if (holds) return;
  const { status, error, result, warnings = [] } = task;
  const found = error ? `${error.code}: ${error.message} ${error.hint}` : JSON.stringify({ status, result });
  throw new Error([`Expected ${expected}. Got ${found}`, ...warnings].join(' '));
}

async function startServer(cwd, env) {
  // Imported late, since a fresh clone has no packages when this file is loaded.
  const { Client } = await import('@modelcontextprotocol/client');
  const { StdioClientTransport } = await import('@modelcontextprotocol/client/stdio');
  const transport = new StdioClientTransport({ command: process.execPath, args: [DISPATCH, 'mcp'], cwd, env });
  const client = new Client({ name: 'demo', version: '0' }, { versionNegotiation: { mode: 'auto' } });
  await client.connect(transport);
  const { pid } = transport;
  const gone = new Promise((resolve) => {
    client.onclose = resolve;
  });
  return {
    pid,
    close: () => client.close(),
    kill: () => process.kill(pid, 'SIGKILL') && gone,
    async call(name, args, signal) {
      const options = { signal, timeout: 2 * WAIT_SECONDS * 1000 };
      const { isError, structuredContent } = await client.callTool({ name, arguments: args }, options);
      check(!isError, `${name} to succeed`, structuredContent);
      return structuredContent;
    },
  };
}

async function playStory(agent, project, env) {
  const name = `otter-${randomInt(1000, 10_000)}`;
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort(new Error('It was stopped.')));
  let server = await startServer(project, env);
  let task_id;
  const call = (tool, args) => server.call(tool, args, stop.signal);

  /** A real model may try a command all the same. The demo approves nothing in the user's name. */
  async function settle() {
    for (let refusals = 0; ; refusals++) {
      const [task] = (await call('wait', { task_ids: [task_id], wait_seconds: WAIT_SECONDS })).tasks;
      const approval = task.questions?.find(({ kind }) => kind === 'approval');
      if (!approval || refusals === 5) return task;
      say('denied', approval.text);
      const message = 'deny Use only your question and file-editing tools.';
      await call('answer', { task_id, question_id: approval.question_id, message });
    }
  }

  try {
    let task = await call('dispatch_run', { agent, prompt: PROMPT });
    ({ task_id } = task);
    say('dispatch', `${agent} has task ${task_id}, which is ${task.status}`);

    task = await settle();
    check(task.questions?.[0].kind === 'question', 'a question from the worker', task);
    const [asked] = task.questions;
    say('question', asked.text);

    const killed = server.pid;
    await server.kill();
    server = await startServer(project, env);
    const [found = {}] = (await call('inspect', {})).tasks;
    check(found.questions?.[0].text === asked.text, 'a new server to find the question', found);
    say('kill', `server ${killed} got SIGKILL; a new one, ${server.pid}, finds the question still open`);

    await call('answer', { task_id, question_id: asked.question_id, message: name });
    say('answer', name);

    task = await settle();
    const path = join(project, FILE);
    check(task.status === 'completed', 'the task to complete', task);
    check(existsSync(path) && readFileSync(path, 'utf8').includes(name), `${FILE} to hold ${name}`, task);
    say('result', `${task.result} (${FILE} holds the answer)`);

    await call('resume', { task_id, message: FOLLOW_UP });
    say('resume', FOLLOW_UP);
    task = await settle();
    check(task.status === 'completed' && task.result?.includes(name), `the worker to remember ${name}`, task);
    say('result', task.result);
  } finally {
    await server.close();
    if (task_id) await cancel(task_id, project, env);
  }
}

/** A task outlives its server, so one that a failure left is stopped through a server of its own. */
async function cancel(task_id, project, env) {
  const server = await startServer(project, env);
  await server.call('cancel', { task_id }).finally(server.close);
}

async function withScriptedModel(sandbox) {
  const model = await startModel();
  const { ask, write } = addRealAgent(sandbox, PINNED, model.url);
  // The script knows the name only if the agent's request holds it.
  const nameIn = ({ body }) => /otter-\d+/.exec(JSON.stringify(body))?.[0] ?? 'unknown';
  model.script([
    ask('What should the project be called?'),
    (request) => write(join(sandbox.project, FILE), `${nameIn(request)}\n`),
    (request) => ({ text: `The project is called ${nameIn(request)}.` }),
    (request) => ({ text: `You chose ${nameIn(request)}.` }),
  ]);
  console.log(`The worker is the real Claude Code ${PROGRAMS[PINNED].version}. Its model is scripted and local,`);
  console.log('so no key is needed. To use your own agent and login: npm run demo -- --agent NAME\n');
  await playStory(PINNED, sandbox.project, sandbox.env).finally(model.close);
}

/** The user's config says where their agents are. A copy of it keeps the task out of their own ~/.dispatch. */
async function withOwnAgent(sandbox, agent) {
  const config = join(process.env.DISPATCH_HOME || join(homedir(), '.dispatch'), 'config.json');
  const home = join(sandbox.root, 'dispatch-home');
  mkdirSync(home);
  if (existsSync(config)) copyFileSync(config, join(home, 'config.json'));
  console.log(`The worker is your own ${agent}, with your login and its model, in a scratch project.\n`);
  if (agent === 'gemini' && !process.env.GEMINI_CLI_TRUST_WORKSPACE) console.log(GEMINI_TRUST);
  await playStory(agent, sandbox.project, { ...process.env, DISPATCH_HOME: home });
}

async function main() {
  // --isolated is how this script starts its second half.
  const { agent, isolated, built } = parseArgs({
    options: { agent: { type: 'string' }, isolated: { type: 'boolean' }, built: { type: 'boolean' } },
  }).values;
  if (agent === '') throw new Error('--agent needs a name, such as claude, codex or pi.');
  if (!isolated && !built) await import('./build.mjs');
  if (!isolated && !agent) {
    installPrograms([PINNED]);
    return runIsolated([fileURLToPath(import.meta.url), '--isolated']);
  }
  const sandbox = createSandbox();
  try {
    sandbox.git('init');
    await (agent ? withOwnAgent(sandbox, agent) : withScriptedModel(sandbox));
  } finally {
    sandbox.remove();
  }
  console.log('\nEvery step was checked.');
  return 0;
}

process.exitCode = await main().catch((error) => {
  console.error(`\nThe demo failed. ${plain(error.message)}`);
  return 1;
});
