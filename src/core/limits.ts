import { checkRange, MAX_INT32 } from "../support/options.ts";
import type { Limits } from "./types/options.ts";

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
  limits.maxBufferedAmount =
    options.maxBufferedAmount ?? Math.max(limits.maxBufferedAmount, limits.maxPayload);
  return limits;
}
