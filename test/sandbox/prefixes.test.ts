import { afterAll, expect, test } from 'vitest';
import { alwaysPrefixes } from '../../src/sandbox/prefixes.ts';
import { createSandbox } from '../support/sandbox.mjs';

const sandbox = createSandbox();
const context = { cwd: sandbox.project };
afterAll(sandbox.remove);

test.each([
  ['npm test -- -t foo 2>&1 | tail', ['npm test']],
  ['npm run build', ['npm run build']],
  ['git add -A && git commit -m "a; b" && git status', ['git add', 'git commit']],
  ['cargo test --all', ['cargo test']],
  ['pytest -x tests/', ['pytest']],
  ['python -m pytest -q', ['python -m pytest']],
  ['.venv/bin/python3.12 -m unittest a', ['.venv/bin/python3.12 -m unittest']],
  ['npx vitest run', ['npx vitest']],
  ['uv run pytest -q', ['uv run pytest']],
  ['timeout 60 npm test', ['timeout 60 npm test']],
  ['cd pkg && make test', ['make test']],
  ['mkdir -p a; mkdir b', ['mkdir']],
  ['sh count.sh 3', ['sh count.sh']],
  ['git status | wc -l', []],
])('"always" for %s covers %j', (command, prefixes) =>
  expect(alwaysPrefixes(command, context)).toEqual(prefixes.map((prefix) => prefix.split(' '))),
);

const exactOnly = (command) => expect(alwaysPrefixes(command, context)).toBeUndefined();

test.each([
  ...['sh', '/bin/bash -c ls', 'node -e 1', 'python3.12 -c 1', 'python -m pip install a', 'perl -e a.pl', 'env pytest'],
  ...['sudo make test', 'xargs rm', 'npx', 'npx cowsay', 'npx -c pytest', 'npm', 'npm run', 'npm exec sh', 'uv run sh'],
  ...['yarn run node -e 1', 'git -c a=b commit', 'git config a.b c', 'find . -delete', 'sed -i p a', 'timeout 5 sh'],
  ...['docker run a', 'ssh a', 'eval ls', 'make', 'make -f a', 'make CC=sh'],
])('"always" never covers a program that runs anything: %s', exactOnly);

test.each([
  ...['rm a', 'mv a b', 'cp a b', 'dd of=a', 'tee a', 'chmod +x a', 'curl a', 'wget a', 'git push', 'git reset --hard'],
  ...['git checkout .', 'npm install a', 'frobnicate a', 'npm test && rm a'],
])('"always" is not widened for a destructive, networked or unknown program: %s', exactOnly);

test.each(['npm test > a', 'CI=1 npm test', 'pytest $(ls)', 'pytest *', 'cd .. && npm test', 'npm test &', ''])(
  '"always" offers no prefix that would not match the command again: %s',
  exactOnly,
);
