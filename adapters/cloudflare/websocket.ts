import { closeQuietly } from "../../src/core/index.ts";
import { CLOSING, CONNECTING, OPEN } from "../../src/support/states.ts";
import type { WebSocketConstructor, WebSocketOptions } from "../../src/websocket/index.ts";
import { SocketBase } from "../../src/websocket/socket-base.ts";
import { fetchSocket } from "./fetch-socket.ts";

class FetchedSocket extends SocketBase {
  readonly #abort = new AbortController();
  #socket: WebSocket | undefined;

  constructor(
    url: string | URL,
    protocols: string | string[] = [],
    options: WebSocketOptions = {},
  ) {
    super(url);
    this.#connect([protocols].flat(), options).catch((error: unknown) => this.failed(error));
  }

  get bufferedAmount(): number {
    return this.#socket?.bufferedAmount ?? 0;
  }

  send(data: string | ArrayBuffer | ArrayBufferView): void {
    if (this.readyState === CONNECTING) throw new DOMException("Not open yet", "InvalidStateError");
    if (this.readyState === OPEN) this.#socket?.send(data);
  }

  close(code?: number, reason?: string): void {
    if (this.readyState > OPEN) return;
    this.#socket?.close(code, reason);
    this.#abort.abort();
    this.readyState = CLOSING;
  }

  async #connect(protocols: string[], { headers }: WebSocketOptions): Promise<void> {
    const response = await fetchSocket(this.url, protocols, headers, this.#abort.signal);
    const socket = response.webSocket;
    if (!socket) throw new Error(`The server answered with ${response.status}`);
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.accept();
    socket.addEventListener("message", ({ data }) => this.received(data));
    socket.addEventListener("error", (event) => this.failed((event as ErrorEvent).error));
    socket.addEventListener("close", ({ code, reason }) => {
      closeQuietly(socket);
      this.ended(code, reason);
    });
    if (this.readyState === CLOSING) closeQuietly(socket);
    else this.opened(response.headers.get("sec-websocket-protocol") ?? "");
  }
}

export default FetchedSocket as unknown as WebSocketConstructor;
