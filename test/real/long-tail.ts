// Test options that leave a test to `npm run test:agents -- --full`. Without --full it is reported as skipped.

/** Agents that take several seconds of processor time for each start. */
const SLOW_AGENTS = ['copilot', 'gemini', 'opencode', 'qwen'];

export const LONG_TAIL = { tags: ['long-tail'] };

/** For a test that every agent has, but that is off the main paths: by default only the quick agents run it. */
export const longTailOf = (name) => (SLOW_AGENTS.includes(name) ? LONG_TAIL : {});
