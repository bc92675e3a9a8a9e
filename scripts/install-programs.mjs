// Installs every pinned program ahead of the tests, which would otherwise install them on first use.
import { installPrograms, PROGRAMS } from '../test/support/programs.mjs';

installPrograms(Object.keys(PROGRAMS));
