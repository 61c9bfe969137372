import type { SyncAdapter, SyncMessage, SyncStage } from "../core/index.ts";
import { checkRange, invalidOption } from "../support/options.ts";
import type { Broker, DriverOptions } from "./broker.ts";
import { decodeBatch } from "./envelope.ts";
import { Publisher } from "./publisher.ts";
import { Subscription } from "./subscription.ts";

/** Instances come and go, so only the most recently heard are remembered. */
const MAX_SENDERS = 4096;

export function createDriver(options: DriverOptions, createBroker: () => Broker): SyncAdapter {
  const { channel } = options;
  if (typeof channel !== "string" || !channel) throw invalidOption("channel", "a name");
  const maxQueueSize = checkRange(
    "maxQueueSize",
    options.maxQueueSize ?? 16 * 1024 * 1024,
    1,
    Infinity,
  );

  return ({ id, report = (error: unknown, _stage: SyncStage) => console.error(error) }) => {
    const broker = createBroker();
    const { channelFor } = broker;
    const senders = new Map<string, { sequence: number; losses: number }>();
    let subscription: Subscription | undefined;
    const publisher = new Publisher({
      id,
      channel,
      channelFor,
      maxQueueSize,
      canSend: broker.canSend ?? (() => subscription?.isUp === true),
      send: broker.send,
      report: (error) => report(error, "publish"),
    });

    function receive(text: string): SyncMessage[] {
      const { id: sender, sequence, losses, messages } = decodeBatch(text);
      const last = senders.get(sender);
      // Sequence 0 is from `encodeEnvelope`, which does not count.
      if (sender === id || (last && sequence !== 0 && sequence <= last.sequence)) return [];
      senders.delete(sender);
      senders.set(sender, { sequence, losses });
      if (senders.size > MAX_SENDERS) senders.delete(senders.keys().next().value!);
      if (last && losses > last.losses)
        report(new Error("another instance lost publishes"), "delivery");
      return messages;
    }

    return {
      subscribe(deliver) {
        const onText = (text: string): void => {
          try {
            for (const message of receive(text)) deliver(message);
          } catch (error) {
            report(error, "delivery");
          }
        };
        subscription = new Subscription(broker, channel, { onText, report });
      },
      publish: (message) => publisher.add(message),
      join: (namespace) => subscription?.add(channelFor?.(namespace) ?? channel),
      leave: (namespace) => subscription?.remove(channelFor?.(namespace) ?? channel),
      async close() {
        await publisher.close();
        await subscription?.close();
      },
    };
  };
}
