import { serve } from "crossws/server";
import { buildSchema } from "graphql";
import { makeHooks } from "graphql-ws/use/crossws";

const schema = buildSchema("type Query { ok: Boolean } type Subscription { count: Int }");
async function* count() {
  for (const number of [1, 2, 3]) yield { count: number };
}

const websocket = makeHooks({ schema, roots: { subscription: { count } } });
await serve({
  hostname: "127.0.0.1",
  silent: true,
  websocket,
  fetch: () => new Response("ok"),
}).ready();
console.log("Listening");
