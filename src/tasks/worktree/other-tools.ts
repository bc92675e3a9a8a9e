// Where other tools keep a worktree's commands. `setup-files.ts` reads them, and is loaded only for a project with one.
import { repositoryAbove } from '../../git/checkout.ts';

export interface SetupFormat {
  /** The file's path from the top of the checkout. */
  name: string;
  /** The dotted keys that hold the commands. The first that is set counts. */
  setup: readonly string[];
  teardown: readonly string[];
  /** The tool's own variable for the path of the user's checkout. */
  variable: string;
  /** A text in place of a list may be the path of a script, from the file's folder. */
  namesScript?: boolean;
}

const CONDUCTOR = { setup: ['scripts.setup'], teardown: ['scripts.archive'], variable: 'CONDUCTOR_ROOT_PATH' };

/** In order of precedence. */
export const SETUP_FILES: readonly SetupFormat[] = [
  {
    name: '.cursor/worktrees.json',
    setup: ['setup-worktree-unix', 'setup-worktree'],
    teardown: [],
    variable: 'ROOT_WORKTREE_PATH',
    namesScript: true,
  },
  { name: '.conductor/settings.toml', ...CONDUCTOR },
  { name: 'conductor.json', ...CONDUCTOR },
  {
    name: 'paseo.json',
    setup: ['worktree.setup'],
    teardown: ['worktree.teardown'],
    variable: 'PASEO_SOURCE_CHECKOUT_PATH',
  },
  { name: '.superset/config.json', setup: ['setup'], teardown: ['teardown'], variable: 'SUPERSET_ROOT_PATH' },
];

/** The folder that holds a project's set-up files: the top of its checkout. */
export const checkoutOf = (project: string): string => repositoryAbove(project) ?? project;
