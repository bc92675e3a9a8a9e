import { execFileSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { writeFile } from '../support/sandbox.mjs';

/** An npm workspace whose test needs a dependency and a package of its own, installed by the npm beside this Node. */
export function installWorkspace(machine) {
  machine.addProgram('npm', [process.execPath, realpathSync(join(dirname(process.execPath), 'npm'))]);
  const files = {
    '../dep/package.json': '{"name": "dep", "version": "1.0.0", "bin": {"same": "same.js"}}',
    '../dep/same.js': '#!/usr/bin/env node\nrequire("assert").equal(process.argv[2], process.argv[3]);\n',
    'package.json': JSON.stringify({
      workspaces: ['packages/*'],
      scripts: { test: `same 42 $(node -p 'require("answer")')` },
    }),
    'packages/answer/package.json': '{"name": "answer", "version": "1.0.0"}',
    'packages/answer/index.js': 'module.exports = 41;\n',
    '.gitignore': 'node_modules/\n',
    '../home/.npmrc': 'offline=true\naudit=false\nfund=false\nupdate-notifier=false\n',
  };
  for (const [path, text] of Object.entries(files)) writeFile(join(machine.project, path), text);
  const script = 'npm pack ../dep; npm install ./dep-1.0.0.tgz; git add -A; git commit -qm Start';
  execFileSync('sh', ['-ec', script], { cwd: machine.project, env: machine.env, stdio: 'pipe' });
}
