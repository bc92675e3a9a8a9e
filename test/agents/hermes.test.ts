// Hermes is not on npm. The request here has the form that its source gives one.
import { expect, test } from 'vitest';
import { actionOf } from '../../src/agents/acp/actions.ts';
import { hermes } from '../../src/agents/acp/profiles/hermes.ts';
import { createTranslator } from '../../src/agents/acp/translate.ts';

test('each file of a patch by Hermes is judged by its own path', () => {
  const content = [{ type: 'diff', path: '/project/a.txt, /elsewhere/b.txt' }];
  const { call } = createTranslator(hermes, '/project').asked({ toolCallId: 'edit-approval-1', kind: 'edit', content });
  expect(actionOf(call, '/project')).toMatchObject({ kind: 'edit', paths: ['/project/a.txt', '/elsewhere/b.txt'] });
});
