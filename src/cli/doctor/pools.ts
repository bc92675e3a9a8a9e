import type { Examination } from '../../setup/doctor.ts';
import { callerConfig } from '../../tasks/caller.ts';

export const checkPools: Examination = async (caller) => {
  try {
    if (!callerConfig(caller).queue_url) return [];
  } catch {
    // The check of the config reports that.
    return [];
  }
  return (await import('../../pool/roster.ts')).checkQueue(caller);
};
