// The value of a Priority field or of a PRIORITY_UPDATE frame (RFC 9218).

export interface PriorityParameters {
  readonly urgency: number;
  readonly incremental: boolean;
}

/** Members that begin after this many bytes are not read. */
export const MAX_PRIORITY_FIELD = 256;

let lastField = '';
let lastMeaning = parsePriorityField('');

/** A client mostly sends the same field each time, so the last one is kept parsed. */
export function priorityOf(field: string): PriorityParameters {
  if (field === lastField) return lastMeaning;
  lastField = field;
  return (lastMeaning = parsePriorityField(field));
}

/** Unknown members, and values out of range, are ignored (RFC 9218 section 4). */
export function parsePriorityField(field: string): PriorityParameters {
  let urgency = 3;
  let incremental = false;
  for (let at = 0; at < field.length && at < MAX_PRIORITY_FIELD; at++) {
    if (field[at] === ' ' || field[at] === '\t') continue;
    const start = at;
    while (at < field.length && field[at] !== ',' && field[at] !== ';' && field[at] !== ' ') at++;
    const length = at - start;
    if (length === 3 && field.startsWith('u=', start) && field[at - 1] >= '0' && field[at - 1] <= '7')
      urgency = field.charCodeAt(at - 1) - 0x30;
    else if (field[start] === 'i' && (length === 1 || (length === 4 && field.startsWith('=?', start + 1))))
      incremental = field[at - 1] !== '0';
    while (at < field.length && field[at] !== ',') at++;
  }
  return { urgency, incremental };
}
