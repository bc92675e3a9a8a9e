// Preloaded into a command, this sends it KILL_WITH at step number KILL_AT, or writes the number of its steps to
// KILL_COUNT. A step is a change to a name on disk, or the start of a program.
const childProcess = require('node:child_process');
const fs = require('node:fs');

const { KILL_AT, KILL_WITH, KILL_COUNT } = process.env;
let steps = 0;

function count(module, names) {
  for (const name of names) {
    const real = module[name];
    module[name] = (...args) => {
      if (!String(args[0]).includes('dispatch-git-') && ++steps === Number(KILL_AT))
        process.kill(process.pid, KILL_WITH);
      return real(...args);
    };
  }
}

count(fs.promises, ['rename', 'unlink', 'link', 'rmdir']);
count(fs, ['renameSync', 'rmSync']);
count(childProcess, ['execFile']);
require('node:module').syncBuiltinESMExports();
if (KILL_COUNT) process.on('exit', () => fs.writeFileSync(KILL_COUNT, `${steps}`));
