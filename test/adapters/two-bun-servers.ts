import bunAdapter from "anyws/adapters/bun";
import { app } from "host:app";

const { websocket, handleUpgrade } = bunAdapter(app);
const start = () => Bun.serve({ hostname: "127.0.0.1", port: 0, websocket, fetch: handleUpgrade });
console.log(`log [${start().port}]`);
console.log(`listening ${start().port}`);
