import { WSError } from "./errors.ts";

export interface Limits {
  /** Bytes in one incoming message, after inflating. Past it: close 1009. */
  maxPayload: number;
  /** Bytes queued for one peer. A send that finds more closes the peer with 1013. */
  maxBufferedAmount: number;
  /** Seconds without a sign of life, pings included, before a peer is cut. 0 is off. */
  idleTimeout: number;
  /** Milliseconds for `resolve` and `upgrade` to decide. Past it: 503. */
  upgradeTimeout: number;
  /** Milliseconds for the closing handshake. Past it the socket is cut. */
  closeTimeout: number;
  /** Topics per peer. Past it `subscribe` throws. */
  maxTopics: number;
  /** Open and upgrading connections. Past it: 503. */
  maxPeers: number;
  /** Incoming messages per peer, with a burst of one second's worth. Past it: close 1008. */
  maxMessagesPerSecond: number;
}

export const defaultLimits: Readonly<Limits> = {
  maxPayload: 16 * 1024 * 1024,
  maxBufferedAmount: 16 * 1024 * 1024,
  idleTimeout: 30,
  upgradeTimeout: 30_000,
  closeTimeout: 5000,
  maxTopics: 10_000,
  maxPeers: Infinity,
  maxMessagesPerSecond: Infinity,
};

/** Timers and engines hold these values in 32 bits, and wrap around past that. */
export const MAX_INT32 = 2 ** 31 - 1;

const ranges: Partial<Record<keyof Limits, [min: number, max: number]>> = {
  maxPayload: [1, MAX_INT32],
  idleTimeout: [0, 86_400],
  upgradeTimeout: [1, MAX_INT32],
  closeTimeout: [0, MAX_INT32],
};

export function resolveLimits(options: Partial<Limits>): Limits {
  const limits = { ...defaultLimits };
  for (const name of Object.keys(limits) as (keyof Limits)[]) {
    const [min, max] = ranges[name] ?? [1, Infinity];
    limits[name] = checkRange(name, options[name] ?? limits[name], min, max);
  }
  return limits;
}

export function checkRange(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === "number" && value >= min && value <= max) return value;
  throw invalidOption(name, `a number from ${min} to ${max}, not ${String(value)}`);
}

export function invalidOption(name: string, expected: string): WSError {
  return new WSError("INVALID_OPTION", `"${name}" must be ${expected}`);
}
