// The promises that hold for every agent, shown on its real program through a real MCP client.

import { describe } from 'vitest';
import { conversationTests } from './conversation.ts';
import { failureTests } from './failures.ts';
import { optionTests } from './options.ts';
import { permissionTests } from './permissions.ts';
import { projectTests } from './project.ts';
import { recoveryTests } from './recovery.ts';
import { sandboxTests } from './sandbox.ts';

export function describeAgent(name) {
  describe(name, () => {
    describe('a conversation', () => conversationTests(name));
    describe('permissions', () => permissionTests(name));
    describe('the sandbox', () => sandboxTests(name));
    describe("a project's files", () => projectTests(name));
    describe('stopping and going on', () => recoveryTests(name));
    describe('options', () => optionTests(name));
    describe('failures', () => failureTests(name));
  });
}
