import { existsSync } from 'node:fs';

export const LOCAL_CONFIG = 'h2o.conf';
const SYSTEM_CONFIG = '/etc/h2o/h2o.conf';

/** The configuration that is meant when none is named. */
export function defaultConfig(): string {
  return existsSync(LOCAL_CONFIG) ? LOCAL_CONFIG : SYSTEM_CONFIG;
}
