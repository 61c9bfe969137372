import memoryAdapter from "anyws/adapters/memory";
import { expect, onTestFinished } from "vitest";
import { Mailbox } from "../support/mailbox.ts";

/** An adapter whose peers subscribe to "t", with what reached its `onError`. */
export function instance(sync, onError?) {
  const errors = new Mailbox<string>();
  const adapter = memoryAdapter({
    sync,
    open: (peer) => peer.subscribe("t"),
    message: (peer, message) => peer.publish("t", message),
    onError: (error, { stage }) => (errors.put(`${stage}: ${error.message}`), onError?.()),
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

/** Publishes until one gets through, and then shows that a run of them arrives whole. */
export async function expectFlowing(sender, client) {
  const knocking = setInterval(() => sender.publish("t", "knock"), 50);
  await receiveUntil(client, "knock").finally(() => clearInterval(knocking));
  for (const text of ["1", "2", "3", "end"]) sender.publish("t", text);
  expect((await receiveUntil(client, "end")).filter((text) => text !== "knock")).toEqual([
    "1",
    "2",
    "3",
  ]);
}
