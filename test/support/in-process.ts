import { Duplex } from "node:stream";
import { connect } from "./client.ts";

/** A client with no network: each end reads a write before that returns. */
export function connectInProcess(server, options = {}) {
  const end = (other) =>
    new Duplex({
      read() {},
      write: (chunk, _encoding, done) => (other().push(Buffer.from(chunk)), done()),
      final: (done) => (other().push(null), done()),
    });
  const [near, far] = [end(() => far), end(() => near)];
  server.emit("connection", far);
  return connect("ws://127.0.0.1/", { ...options, createConnection: () => near });
}
