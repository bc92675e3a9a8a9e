import type { Driver } from '../driver.ts';
import { exitError, startProcess } from '../process.ts';

/** The driver for any program: the prompt on standard input, the result on standard output, and exit 0 for success. */
export const commandDriver: Driver = {
  keepsSession: false,

  launch: ({ model, permission }) => ({
    args: [],
    env: { DISPATCH_PERMISSION: permission, ...(model ? { DISPATCH_MODEL: model } : {}) },
  }),

  async open(setup) {
    const { program, cwd, observer } = setup;
    return {
      async send(text) {
        const child = startProcess({ program, cwd, observer, ...commandDriver.launch(setup) });
        child.endInput(text);
        const exit = await child.exited;
        if (exit.code === 0) return { stdout: true };
        throw exitError(program, exit);
      },
      steer: async () => false,
      // A plain command has no protocol for an interrupt. The runner's signals end it.
      interrupt: async () => {},
      close: async () => {},
    };
  },

  probe: async () => ({ auth: 'unknown', models: [] }),
};
