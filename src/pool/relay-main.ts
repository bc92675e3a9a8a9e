// The relay: one detached process for one user and one queue. Started as: relay.js HOME, with the URL in the
// environment.

import { exitOnUncaughtError, maskInLog } from '../system/log.ts';
import { secretsOf } from '../system/secrets.ts';
import { queueAddress } from '../tasks/backends/pool-address.ts';
import { Relay } from './relay.ts';

exitOnUncaughtError();
const address = queueAddress(process.env.DISPATCH_RELAY_URL);
maskInLog('queue', () => secretsOf({ url: address.url }));
// Hooks and runners inherit this process's variables.
delete process.env.DISPATCH_RELAY_URL;
await new Relay(process.argv[2] ?? '', address).run();
process.exit();
