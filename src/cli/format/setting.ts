import type { SettingChange } from '../../setup/settings.ts';
import type { Outcome } from '../command.ts';
import { warningLines } from './columns.ts';

export function settingOutcome(data: SettingChange, done: string): Outcome {
  const text = data.changed ? `${done} in ${data.path}` : `Nothing to change in ${data.path}`;
  return { data, text, notes: warningLines(data.warnings) };
}
