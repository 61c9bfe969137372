import type { Counters } from "../counters.ts";
import type { Subscriber } from "../pubsub/subscriber.ts";
import { Topics } from "../pubsub/topics.ts";
import type { InternalCore } from "../types/internal.ts";
import type { SendOptions } from "../types/peer.ts";
import { Caller } from "../upgrade/caller.ts";
import type { Gate } from "../upgrade/negotiate.ts";
import type { Expiries } from "./expiries.ts";
import { Heartbeat } from "./heartbeat.ts";
import { StallWatch } from "./rate.ts";
import { Registry } from "./registry.ts";

/** What one adapter's connections share. */
export interface Host extends InternalCore, Gate {
  readonly registry: Registry;
  readonly topics: Topics;
  readonly heartbeat: Heartbeat;
  readonly stalls: StallWatch;
  readonly expiries: Expiries;
  readonly counters: Counters;
  leaveRelay(caller: Caller): void;
  publish(
    namespace: string | undefined,
    topic: string,
    data: unknown,
    options?: SendOptions,
    skip?: Subscriber,
  ): void;
}
