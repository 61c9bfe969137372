import { createServer } from "node:http";
import { createAdapter } from "@socket.io/redis-streams-adapter";
import { Redis } from "ioredis";
import { Server } from "socket.io";

const client = new Redis(Number(process.env.REDIS_PORT), "127.0.0.1").on("error", () => {});
const server = createServer((request, response) => {
  const { number, names } = JSON.parse(request.headers.publish);
  for (const name of names) io.to(name).emit("n", number);
  // An emit has no answer. This one, on the same connection, shows that Redis has it.
  client.ping().then(
    () => response.end(),
    () => response.writeHead(503).end(),
  );
});
const io = new Server(server, { adapter: createAdapter(client), connectionStateRecovery: {} });
io.on("connection", (socket) => socket.recovered || socket.join(socket.handshake.query.room));
server.listen(0, "127.0.0.1", () => console.log(`listening ${server.address().port}`));

process.on("SIGTERM", async () => {
  await io.close();
  // The sessions that it has just saved.
  await client.quit();
  process.exit();
});
