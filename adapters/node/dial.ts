import type { IncomingMessage } from "node:http";
import { Duplex } from "node:stream";
import { WebSocket } from "ws";
import type { Outgoing } from "../../src/core/adapter.ts";
import { type Dial, dialWith, readRefusal } from "../../src/proxy/dial.ts";
import { withOptionsArgument } from "../shared/options-argument.ts";
import { withOrderedWrites } from "./socket-class.ts";
import { NodeTransport } from "./transport.ts";

const UpstreamSocket = /* @__PURE__ */ withOrderedWrites(WebSocket);

class UpstreamTransport extends NodeTransport {
  override send(message: Outgoing): void {
    if (this.usesOutbox) this.pushMasked(message);
    else this.sendPlainly(message);
  }
}

/** Bun and Deno dial with ws too: their own clients hide the handshake, and Deno's cannot pause. */
export const dial: Dial = (request, upstream) => {
  const { url, protocols, headers, settings } = request;
  if (isForOwnClient(settings)) return dialWith(withOptionsArgument())(request, upstream);

  return new Promise((resolve, reject) => {
    const ws = new UpstreamSocket(url.href, protocols, {
      perMessageDeflate: false,
      maxPayload: upstream.core.limits.maxPayload,
      ...settings,
      headers,
      followRedirects: false,
    });
    let answer: IncomingMessage;
    const giveUp = (): void => ws.terminate();
    upstream.signal.addEventListener("abort", giveUp);
    ws.on("error", reject);
    ws.once("upgrade", (response) => (answer = response));
    ws.once("unexpected-response", (_request, response) => {
      resolve(readRefusal(response.statusCode!, headersOf(response), response));
    });
    ws.once("open", () => {
      upstream.signal.removeEventListener("abort", giveUp);
      upstream.protocol = ws.protocol;
      // Bun's ws shows no socket, and none is written to there.
      upstream.open(new UpstreamTransport(upstream, ws, answer.socket ?? new Duplex(), answer));
      resolve(answer.headers["set-cookie"] ?? []);
    });
  });
};

/** ws would ignore these, and then dial somewhere that the app did not mean. */
function isForOwnClient(settings: Record<string, unknown>): boolean {
  if ("Deno" in globalThis) return "client" in settings;
  return "Bun" in globalThis && ("tls" in settings || "proxy" in settings);
}

function headersOf({ headers }: IncomingMessage): Headers {
  const entries = Object.entries(headers);
  return new Headers(
    entries.flatMap(([name, value = []]) =>
      [value].flat().map((line): [string, string] => [name, line]),
    ),
  );
}
