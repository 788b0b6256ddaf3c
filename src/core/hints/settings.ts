export interface CasperSettings {
  capacityBits: number;
  /** Otherwise only the types that block rendering are tracked. */
  trackAll: boolean;
}

/** How a route tells clients, ahead of time, what they will need. */
export interface HintSettings {
  informational: 'all' | 'none' | 'except-h1';
  push: boolean;
  crossOriginPush: boolean;
  casper: CasperSettings | null;
  /** Types of the highest priority go first for a client that gives no order. */
  reprioritise: boolean;
}
