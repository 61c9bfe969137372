// The whole chat server. Every runtime, and the SSE fallback, mounts this same object.
import { composeHooks, defineHooks } from "anyws";
import { chat } from "./events.ts";

const notice = (text: string): string => chat.message("notice", { text });

const presence = defineHooks({
  upgrade(request) {
    const query = new URL(request.url).searchParams;
    const name = query.get("name")?.trim().slice(0, 24) || "guest";
    return { namespace: query.get("room")?.slice(0, 24) || "lobby", context: { name } };
  },
  open(peer) {
    peer.subscribe("chat");
    peer.send(notice(`You are in ${peer.namespace} as ${peer.context.name}`));
    peer.publish("chat", notice(`${peer.context.name} joined`));
  },
  close(peer) {
    peer.publish("chat", notice(`${peer.context.name} left`));
  },
});

const messages = chat.hooks<{ name: string }>({
  say(peer, { text }) {
    const { name } = peer.context;
    peer.publish("chat", chat.message("said", { name, text, isOwn: false }));
    peer.send(chat.message("said", { name, text, isOwn: true }));
  },
});

export const hooks = composeHooks(presence, messages);
