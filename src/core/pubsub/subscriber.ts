import type { Outgoing, Transport } from "../types/seam.ts";

export interface Subscriber {
  /** Returns whether it was accepted. */
  send(payload: Outgoing): boolean;
  /** Closes a subscriber whose backlog is over its limit. */
  hasRoom(): boolean;
  /** Set unless it has to see each of its messages. */
  readonly directTransport?: Transport | undefined;
}
