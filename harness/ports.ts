// Loopback ports for programs that must be told theirs, or that restart on the same one.
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

// Below the ports that the system hands out, which any connection may take at any moment.
const FIRST = 20_000;
const END = 32_000;
const MAX_TRIES = 100;

/** No other caller, in any process, gets the same port until this process ends. */
export async function reservePort(): Promise<number> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = randomInt(FIRST, END);
    // The UDP port of the same number serves as the lock.
    const lock = createSocket("udp4").unref();
    try {
      await once(lock.bind(port, "127.0.0.1"), "listening");
      const trial = createServer().listen(port, "127.0.0.1");
      await once(trial, "listening");
      await once(trial.close(), "close");
      return port;
    } catch (error) {
      lock.close();
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    }
  }
  throw new Error(`Found no free port from ${FIRST} to ${END}`);
}
