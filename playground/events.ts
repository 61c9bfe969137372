import { defineEvents } from "anyws/events";
import * as v from "valibot";

export const chat = defineEvents({
  toServer: {
    say: { data: v.object({ text: v.pipe(v.string(), v.trim(), v.nonEmpty(), v.maxLength(500)) }) },
  },
  toClient: {
    said: { data: v.object({ name: v.string(), text: v.string(), isOwn: v.boolean() }) },
    notice: { data: v.object({ text: v.string() }) },
  },
});
