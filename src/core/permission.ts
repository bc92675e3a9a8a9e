import * as z from 'zod';

/** The permissions, in rising order of rights. */
export const permission = z.enum(['read_only', 'ask', 'auto', 'danger']);
export type Permission = z.infer<typeof permission>;

export function exceeds(asked: Permission, ceiling: Permission): boolean {
  return permission.options.indexOf(asked) > permission.options.indexOf(ceiling);
}

export function lesserPermission(a: Permission, b: Permission): Permission {
  return exceeds(a, b) ? b : a;
}
