// The program that an agent starts as the MCP server of `ask_user`. It joins its pipes to the driver's socket.
import { connect } from 'node:net';
import { basename, dirname } from 'node:path';

const [path = ''] = process.argv.slice(2);
// The socket is reached from its folder, because a socket's address holds only about 100 bytes.
process.chdir(dirname(path));
const socket = connect(`./${basename(path)}`);
process.stdin.pipe(socket).pipe(process.stdout);
socket.on('error', (error) => console.error(`The task that takes questions cannot be reached: ${error.message}`));
socket.on('close', (failed) => process.exit(failed ? 1 : 0));
