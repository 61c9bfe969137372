// What a store does for one instance. The layouts are in docs/rooms-reference.md.
import type { MaybePromise } from "../support/types.ts";
import type { Entry, Page } from "./cursor.ts";
import type { RoomLimits, RoomStore } from "./types.ts";

/** A page ends with the entry that passes either. A batch fits in half of one. */
export const PAGE_ENTRIES = 256;
export const PAGE_BYTES: number = 128 * 1024;

export interface Draft {
  tag: string;
  text: string;
  /** As JSON. */
  key?: string;
}

export interface Batch {
  /** Grows with each of this instance's batches, so that one that is tried again is stored once. */
  number: number;
  drafts: Draft[];
}

export type Range = { after: number; last?: undefined } | { after?: undefined; last: number };

/** One instance's part of a roster. */
export interface Share {
  version: string;
  /** Left out for a version that is known. */
  rows?: string;
}

export interface Exchange {
  /** Milliseconds until this instance's share lapses. 0 removes it. */
  ttl: number;
  /** Replaces this instance's share. */
  own?: Required<Share>;
  known: string[];
}

export interface StoreLink {
  /** Resolves when notices about the log will arrive, or are known not to. */
  listen(log: string): unknown;
  unlisten(log: string): void;
  append(log: string, batch: Batch): MaybePromise<void>;
  /** It makes a log that is not there, and keeps it from expiring. */
  read(log: string, range: Range): MaybePromise<Page>;
  /** Renews this instance's lease on a roster, and gives every share that has not lapsed. */
  exchange(log: string, exchange: Exchange): MaybePromise<Share[]>;
  /** To the other instances, unstored. */
  broadcast(text: string): unknown;
  close(): unknown;
}

/** Notices may be lost, repeated or out of order. */
export interface StoreEvents {
  /** With no entries, the log has to be read. */
  onEntries(log: string, entries: Entry[]): void;
  onRoster(log: string): void;
  onBroadcast(text: string): void;
  /** Notices may have been missed. */
  onTrouble(error: unknown): void;
  /** Notices arrive again. */
  onRestored(): void;
}

export interface Store extends RoomStore {
  readonly kind: "memory" | "durable" | "redis" | "postgres";
  open(instance: string, limits: RoomLimits, events: StoreEvents): StoreLink;
}

/** A log outlives its messages, so that a member of a quiet room can resume. Instances read it twice a lease. */
export const logLifetime = ({ maxAge, lease }: RoomLimits): number => maxAge + lease;
