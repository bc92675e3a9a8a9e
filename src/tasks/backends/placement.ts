import type { Grant } from '../../store/grant.ts';

/**
 * What a view says of where a task runs. It stands apart from `Backend`, since hooks show tasks and backends fire
 * hooks.
 */
export function placementOf(grant?: Grant): { fields: { pool?: string }; waitsFor: string; fault?: string } {
  if (!grant?.pool) return { fields: {}, waitsFor: 'a place' };
  return { fields: { pool: grant.pool.name }, waitsFor: 'a worker', fault: grant.pool.fault };
}
