// The relay: one detached process for one user and one queue. Started as: relay.js HOME, with the URL in the environment.
import { queueAddress } from '../tasks/backends/pool-address.ts';
import { Relay } from './relay.ts';

const address = queueAddress(process.env.DISPATCH_RELAY_URL);
// Hooks and runners inherit this process's variables.
delete process.env.DISPATCH_RELAY_URL;
await new Relay(process.argv[2] ?? '', address).run();
process.exit();
