import memoryAdapter from "anyws/adapters/memory";
import { onTestFinished } from "vitest";
import { Mailbox } from "../support/mailbox.ts";

/** An adapter whose peers subscribe to "t", with what reached its `onError`. */
export function instance(sync) {
  const errors = new Mailbox<string>();
  const adapter = memoryAdapter({
    sync,
    open: (peer) => peer.subscribe("t"),
    message: (peer, message) => peer.publish("t", message),
    onError: (error, { stage }) => errors.put(`${stage}: ${error.message}`),
  });
  onTestFinished(() => adapter.close());
  return {
    ...adapter,
    errors,
    async error(pattern: RegExp) {
      while (!pattern.test(await errors.next()));
    },
  };
}

export async function receiveUntil(client, last) {
  const received = [];
  for (let next = await client.receive(); next !== last; next = await client.receive())
    received.push(next);
  return received;
}
