// The whole chat server. Every runtime, and the SSE fallback, mounts these same hooks.
import { composeHooks, defineHooks } from "anyws";
import { createRooms, type RoomStore } from "anyws/rooms";
import { chat } from "./events.ts";

type Guest = { name: string };

/** One of the servers of `npm start -- redis`. */
export interface Instance {
  number: number;
  store: RoomStore;
  crash(): void;
}

export function createChat(instance?: Instance) {
  const rooms = createRooms<Guest>({
    store: instance?.store,
    user: (peer) => peer.context.name,
    // So that a crashed server's guests go sooner than the default 30 seconds.
    lease: 10_000,
    join: () => ({ info: {} }),
  });

  const guests = defineHooks({
    upgrade(request) {
      const name = new URL(request.url).searchParams.get("name")?.trim().slice(0, 24) || "guest";
      return { namespace: "chat", context: { name } };
    },
    open: (peer) => instance && peer.send(chat.message("server", { number: instance.number })),
  });

  const messages = chat.hooks<Guest>({
    say: (peer, { room, text, key }) =>
      rooms
        .get(peer, room)
        .publish(chat.message("said", { name: peer.context.name, text }), { key }),
    crash: () => instance?.crash(),
  });

  return rooms.hooks(composeHooks(guests, messages));
}
