import type { AdapterPublishOptions } from "../../src/core/index.ts";
import type { DurableStub } from "./types.ts";

/** Marks a call that has reached its object, and must not be sent on. */
export type RelayedOptions = AdapterPublishOptions & { isRelayed?: true };

type Publish = (topic: string, data: unknown, options: RelayedOptions) => Promise<void>;

/** Publishes by RPC. Nitro's class has no `webSocketPublish`, but a `publish` that calls the adapter's. */
export class RemotePublisher {
  #hasUsualMethod = true;
  #callsUnderWay = 0;

  async publish(
    stub: DurableStub,
    topic: string,
    data: unknown,
    options?: AdapterPublishOptions,
  ): Promise<void> {
    let isMissing = !this.#hasUsualMethod;
    if (!isMissing) {
      this.#callsUnderWay++;
      try {
        return await stub.webSocketPublish!(topic, data, options);
      } catch (error) {
        isMissing = String(error).includes('implement the method "webSocketPublish"');
        if (!isMissing) throw error;
      } finally {
        // A call that went straight to the other method would overtake those still under way.
        if (--this.#callsUnderWay === 0) this.#hasUsualMethod = !isMissing;
      }
    }
    await (stub as DurableStub & { publish: Publish }).publish(topic, data, {
      ...options,
      isRelayed: true,
    });
  }
}
