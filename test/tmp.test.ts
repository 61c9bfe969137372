import { test } from "vitest";
import { serve } from "./support/server.ts";
import { startUpstream } from "./support/upstream.ts";
import { frame, closeFrame, TEXT, CLOSE } from "./support/raw.ts";
test("d", async () => {
  const upstream = await startUpstream();
  const server = await serve("deno-2.2", ({ anyws, args, log }) => ({...anyws.createWebSocketProxy(args), error:(p,e)=>log(e.message, e.cause?.stack), close:(p,d)=>log(d)}), upstream.url);
  const client = await server.connect(); client.send("up");
  console.log(await server.next().catch(String), server.logs.items);
});
test("w", async () => {
  const server = await serve("cloudflare-2026-04", ({log})=>({close:(p,d)=>log(d), error:(p,e)=>log(e.message)}));
  for (const f of [frame(TEXT,"a",{rsv:4}), frame(9,"a",{fin:false}), frame(9,"a".repeat(126)), frame(0,"a"), frame(11,"a")]) { const c = await server.raw(); c.write(f);
  console.log(await c.closeCode().catch(String), await server.next().catch(String), server.logs.items.splice(0)); }
});
