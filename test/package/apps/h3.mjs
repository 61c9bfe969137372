import { plugin } from "crossws/server";
import { defineLazyEventHandler, defineWebSocketHandler, H3, HTTPError, serve } from "h3";

const app = new H3();
app.use("/private", () => new Response("who?", { status: 401 }));
app.get("/private", defineWebSocketHandler({ open: (peer) => peer.send("got in") }));
app.get(
  "/rooms/:room",
  defineWebSocketHandler((event) => ({ open: (peer) => peer.send(event.context.params.room) })),
);
app.get(
  "/limited",
  defineWebSocketHandler({
    upgrade() {
      throw new HTTPError({ status: 429, message: "Slow down", headers: { "retry-after": "5" } });
    },
  }),
);
app.get(
  "/lazy",
  defineLazyEventHandler(async () => defineWebSocketHandler({ open: (peer) => peer.send("lazy") })),
);

await serve(app, { hostname: "127.0.0.1", plugins: [plugin()], silent: true }).ready();
console.log("Listening");
