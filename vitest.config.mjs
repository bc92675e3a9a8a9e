import { defineConfig } from 'vitest/config';

// Time limits only catch a hang: tests start real processes, on machines of any speed.
const project = (name, timeout, files) => ({
  test: { name, testTimeout: timeout, hookTimeout: timeout, expect: { poll: { timeout: timeout / 2 } }, ...files },
});

export default defineConfig({
  test: {
    // One worker more than the two cores of CI, since a test often waits for a timer or a process.
    maxWorkers: 3,
    projects: [
      project('main', 90_000, {
        include: ['test/**/*.test.ts'],
        exclude: ['test/real/**', 'test/package/**', 'test/pool/**', 'test/browser/**'],
      }),
      project('agents', 240_000, {
        include: ['test/real/**/*.test.ts'],
        tags: [{ name: 'long-tail', description: 'Left out by npm run test:agents, unless it is given --full' }],
      }),
      project('board', 240_000, { include: ['test/browser/**/*.test.ts'] }),
      project('pool', 240_000, { include: ['test/pool/**/*.test.ts'] }),
      project('package', 240_000, { include: ['test/package/**/*.test.ts'] }),
    ],
  },
});
