import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { calcPrice, waitForUpdate } from '@pydantic/genai-prices';
import { expect, onTestFinished, test } from 'vitest';
import { costEstimator, modelFacts } from '../../src/agents/models/catalogue.ts';
import { useMachine } from '../support/harness.ts';
import { REPO } from '../support/sandbox.mjs';

const usage = { input_tokens: 1000, cached_input_tokens: 400, output_tokens: 100, cost_usd: null };
const spent = { type: 'usage', ...usage };

test("estimates agree with the catalogue's own library for the models of three makers", async () => {
  const { home } = useMachine();
  const makers = (await waitForUpdate()).filter(({ id }) => ['openai', 'google', 'anthropic'].includes(id));
  const ids = makers.flatMap(({ models }) => models.map(({ id }) => id));
  const priced = ids.filter((id) => modelFacts(home, id)?.usd_per_mtok);
  expect(priced.length).toBeGreaterThan(100);
  for (const id of priced) {
    const { total_price } = calcPrice({ input_tokens: 1000, cache_read_tokens: 400, output_tokens: 100 }, id);
    expect(costEstimator(home, id)(spent).estimated_cost_usd, id).toBeCloseTo(total_price, 7);
  }
  expect(readFileSync(join(REPO, 'dist/prices.json'), 'utf8')).toContain('Copyright (c) Pydantic');
});

test("the session's model is priced, and a reported cost or an unknown model gets no estimate", () => {
  const { home } = useMachine();
  const estimate = costEstimator(home, 'no-such-model');
  expect(estimate(spent)).toEqual(spent);
  estimate({ type: 'session', session_id: 's', model: 'my-proxy/gpt-5.5' });
  expect(estimate(spent)).toEqual({ ...spent, estimated_cost_usd: (600 * 5 + 400 * 0.5 + 100 * 30) / 1e6 });
  expect(estimate({ ...spent, cost_usd: 1 })).not.toHaveProperty('estimated_cost_usd');
});

test('prices are downloaded only on request, and a bad download keeps the earlier ones', async () => {
  const prices = [
    { prices: { input_mtok: 7, output_mtok: 9 } },
    { constraint: { start_date: '2999-01-01' }, prices: { input_mtok: 70, output_mtok: 90 } },
  ];
  const models = [{ match: { equals: 'new-1' }, context_window: 5000, prices }];
  const pages = {
    '/good': JSON.stringify([{ id: 'maker', model_match: { starts_with: 'new' }, models }]),
    '/bad': '[]',
  };
  const asked = [];
  const server = createServer(({ url }, response) => {
    asked.push(url);
    response.writeHead(pages[url] ? 200 : 404).end(pages[url]);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const machine = useMachine();
  const from = (page) => ['--prices-url', `http://127.0.0.1:${server.address().port}${page}`];
  const look = async (...more) => (await machine.cli(['models', '--model', 'new-1', '--json', ...more])).json();

  expect((await look()).data.model).toEqual({ id: 'new-1' });
  expect((await look(...from('/good'))).error.code).toBe('invalid_input');
  expect(asked).toEqual([]);
  const facts = { id: 'new-1', context_window: 5000, usd_per_mtok: { input: 7, output: 9 } };
  expect((await look('--refresh-prices', ...from('/good'))).data.model).toEqual(facts);
  expect((await look('--refresh-prices', ...from('/bad'))).error.message).toContain('not a price list');
  expect((await look('--refresh-prices', ...from('/gone'))).error.message).toContain('404');
  expect((await look()).data.model).toEqual(facts);
  expect(modelFacts(join(machine.home, '.dispatch'), 'gpt-5.5').usd_per_mtok.input).toBe(5);
});
