import type { PeerContext } from "../../src/core/index.ts";

/** What a socket keeps through hibernation. Any change but a new optional field needs a new version. */
export interface Attachment {
  anyws: 1;
  id: string;
  namespace: string;
  topics: string[];
  url: string;
  headers: [string, string][];
  protocol: string;
  address: string | undefined;
  context: PeerContext;
  /** What layers, such as rooms, keep. Each has a version of its own. */
  layers?: Record<string, unknown>;
  /** In epoch milliseconds. */
  expires?: number;
  /** `request.cf`, where it fits. */
  cf?: object;
  /** The peer needs what only memory holds, such as a proxy's upstream. */
  isVolatile?: true;
}

/** Marks a socket whose `close` hook has run, but which workerd still lists. */
export const ENDED = { anyws: 1, ended: true } as const;

export function readAttachment(stored: unknown): Attachment | "ended" | "unknown" {
  if ((stored as Attachment | null)?.anyws !== 1) return "unknown";
  return "ended" in (stored as object) ? "ended" : (stored as Attachment);
}
