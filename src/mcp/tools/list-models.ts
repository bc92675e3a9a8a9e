import { listModels, modelsInput } from '../../setup/models.ts';
import { defineTool, READS } from '../tool.ts';

export const listModelsTool = defineTool({
  name: 'list_models',
  description: 'List the coding agents and aliases, whether each is ready, and their models.',
  annotations: READS,
  input: modelsInput,
  call: listModels,
});
