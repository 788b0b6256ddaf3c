/** A member of at most one ring. Both links are null while it is in none. */
export interface Linked<T> {
  before: T | null;
  after: T | null;
}

// A ring is a circular list, known by its first member. Each function returns the new first member.

/** Inserts ahead of `position`, or last if that is null. */
export function insert<T extends Linked<T>>(first: T | null, member: T, position: T | null = null): T {
  if (first === null) return (member.before = member.after = member);
  const next = position ?? first;
  member.after = next;
  member.before = next.before;
  (next.before as T).after = member;
  next.before = member;
  return position === first ? member : first;
}

export function remove<T extends Linked<T>>(first: T, member: T): T | null {
  const { before, after } = member;
  member.before = member.after = null;
  if (after === member) return null;
  (before as T).after = after;
  (after as T).before = before;
  return member === first ? after : first;
}
