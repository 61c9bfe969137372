// The same hooks run on anyws and on crossws. Every server here reads text as a string, as apps do.
import type { Hooks } from "anyws";

// On uWebSockets.js crossws keeps the engine's 16 KiB limit. These are anyws's defaults.
const uws = { maxPayloadLength: 2 ** 24, maxBackpressure: 2 ** 24 };

export const echo = {
  uws,
  hooks: { message: (peer, message) => void peer.send(message.text()) } satisfies Partial<Hooks>,
};

export const echoBytes = {
  uws,
  hooks: {
    message: (peer, message) => void peer.send(message.uint8Array()),
  } satisfies Partial<Hooks>,
};

export const publish = {
  uws,
  hooks: {
    open(peer) {
      const topic = new URL(peer.request.url).searchParams.get("topic")!;
      peer.context.topic = topic;
      peer.subscribe(topic);
    },
    message(peer, message) {
      const text = message.text();
      peer.publish(peer.context.topic as string, text);
      peer.send(text);
    },
  } satisfies Partial<Hooks>,
};
