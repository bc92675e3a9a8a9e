// The model catalogue for dist/, from the data inside the genai-prices package. Nothing is fetched.
import { readFileSync } from 'node:fs';
import { REMOTE_DATA_JSON_URL, waitForUpdate } from '@pydantic/genai-prices';
import { importSource } from './import-source.mjs';

export async function pricesFile() {
  const { reduceProviders } = await importSource('src/agents/models/price-list.ts');
  const providers = reduceProviders(await waitForUpdate());
  if (!providers) throw new Error('The data of @pydantic/genai-prices no longer fits src/agents/models/price-list.ts.');
  const licence = readFileSync(new URL('../node_modules/@pydantic/genai-prices/LICENSE', import.meta.url), 'utf8');
  const credit = `Reduced from https://github.com/pydantic/genai-prices\n\n${licence}`;
  return JSON.stringify({ credit, url: REMOTE_DATA_JSON_URL, providers });
}
