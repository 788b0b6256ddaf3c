import type { Filter } from '../../pipeline/route.js';
import { type HeaderCommand, applyHeaderCommands } from './commands.js';

export default function editHeaders({ final, early }: { final: HeaderCommand[]; early: HeaderCommand[] }): Filter {
  const filter: Filter = (exchange, body) => {
    applyHeaderCommands(exchange.responseHeaders, final);
    return body;
  };
  if (early.length > 0) filter.early = (fields) => applyHeaderCommands(fields, early);
  return filter;
}
