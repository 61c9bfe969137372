import uwsAdapter from "anyws/adapters/uws";
import { app } from "host:app";
import { listen, uws } from "../../harness/hosts/uws-engine.ts";

const { websocket } = uwsAdapter(app);
const start = () => uws.App().ws("/*", websocket);
start().listen("127.0.0.1", 0, (socket) =>
  console.log(`log [${uws.us_socket_local_port(socket)}]`),
);
listen(start(), 0);
