import type { Hooks } from "anyws";
import { createRooms, type RoomStore } from "anyws/rooms";
import { said, type Visitor } from "./app.ts";
import { upgrade } from "./hooks.ts";

export function roomsHooks(store?: RoomStore, isListed = false): Partial<Hooks<Visitor>> {
  const rooms = createRooms<Visitor>({
    store,
    user: (peer) => peer.context.user,
    join: (peer) => !isListed || { info: { name: peer.context.user } },
  });
  return rooms.hooks({
    upgrade,
    message(peer, message) {
      const { room, user } = peer.context;
      return rooms.get(peer, room).publish({ name: "said", data: said(user, message.json()) });
    },
  });
}
