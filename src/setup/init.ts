import { lstatSync, writeFileSync } from 'node:fs';
import { configPath } from '../config/file.ts';
import { makeTasksFolder, tasksFolder } from '../store/layout.ts';
import { type Caller, callerPaths } from '../tasks/caller.ts';

interface Initialised {
  root: string;
  config: string;
  /** The paths that were not there before. */
  created: string[];
}

/** Gives the project its `.dispatch` folder and an empty config. What is there already stays as it is. */
export function initProject(caller: Caller): Initialised {
  const paths = callerPaths(caller);
  const config = configPath(paths, 'project');
  const isNew = (path: string) => !lstatSync(path, { throwIfNoEntry: false });
  const created = [tasksFolder(paths.root), config].filter(isNew);
  makeTasksFolder(paths.root);
  if (created.includes(config)) writeFileSync(config, '{}\n', { flag: 'wx' });
  return { root: paths.root, config, created };
}
