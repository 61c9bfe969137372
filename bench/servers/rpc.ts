import { defineEvents } from "anyws/events";
import { said, type Visitor } from "./app.ts";
import { upgrade } from "./hooks.ts";
import { Said, Say } from "./schemas.ts";

const events = defineEvents({ toServer: { say: { data: Say, reply: Said } } });

export const rpc = {
  upgrade,
  ...events.hooks<Visitor>({ say: (peer, data) => said(peer.context.user, data) as never }),
};
