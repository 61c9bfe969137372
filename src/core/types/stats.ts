import type { WSErrorCode } from "../../support/errors.ts";

/** Since the adapter was created. */
export interface Totals {
  opens: number;
  /** By HTTP status, and under "close" those that were answered with a Close frame. */
  refusals: Record<string, number>;
  /** By code from 1000 to 1015, and 3000. The rest are under "3xxx", "4xxx" and "other". */
  closes: Record<string, number>;
  errors: Partial<Record<WSErrorCode, number>>;
  messagesReceived: number;
  /** Of messages' data, before compression and with no framing. */
  bytesReceived: number;
  /** A publish counts once for each peer that gets it. */
  messagesSent: number;
  bytesSent: number;
}

export interface AdapterStats extends Totals {
  peers: number;
  namespaces: number;
  topics: number;
  /** The peers' backlogs together. */
  queuedBytes: number;
}
