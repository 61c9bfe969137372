import uwsAdapter from "anyws/adapters/uws";
import { app, port } from "host:app";
import { listen, uws } from "./uws-engine.ts";

const ws = uwsAdapter(app);
const server = uws.App().ws("/*", ws.websocket);
server.any("/*", async (response, request) => {
  let isAborted = false;
  response.onAborted(() => (isAborted = true));
  const url = `http://127.0.0.1${request.getUrl()}?${request.getQuery() ?? ""}`;
  const fetch = request.getHeader("upgrade") ? undefined : app.fetch;
  const answer = (await fetch?.(new Request(url), ws)) ?? new Response(null, { status: 426 });
  const body = await answer.arrayBuffer();
  if (isAborted) return;
  response.cork(() => {
    response.writeStatus(`${answer.status} ${answer.statusText}`);
    for (const [name, value] of answer.headers) response.writeHeader(name, value);
    response.end(body);
  });
});
listen(server, port);
