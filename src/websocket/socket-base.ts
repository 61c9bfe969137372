import { CLOSED, CONNECTING, OPEN } from "../support/states.ts";

type Handler<Detail = unknown> = ((event: Event & Detail) => unknown) | null;

// workerd's EventTarget calls `on…` properties, which others leave to their subclasses.
let callsHandlersItself = false;
const probe = Object.assign(new EventTarget(), { onprobe: () => (callsHandlersItself = true) });
probe.dispatchEvent(new Event("probe"));

/** The standard WebSocket's state and events, for clients that bring their own transport. */
export abstract class SocketBase extends EventTarget {
  static readonly CONNECTING = 0;
  static readonly OPEN = 1;
  static readonly CLOSING = 2;
  static readonly CLOSED = 3;
  readonly CONNECTING = 0;
  readonly OPEN = 1;
  readonly CLOSING = 2;
  readonly CLOSED = 3;

  readonly url: string;
  readonly extensions: string = "";
  protocol = "";
  readyState: number = CONNECTING;
  binaryType: "blob" | "arraybuffer" = "blob";
  onopen: Handler = null;
  onmessage: Handler<{ data: string | Blob | ArrayBuffer }> = null;
  onerror: Handler = null;
  onclose: Handler<{ code: number; reason: string; wasClean: boolean }> = null;

  constructor(url: string | URL) {
    super();
    this.url = String(url);
  }

  protected opened(protocol: string): void {
    this.protocol = protocol;
    this.readyState = OPEN;
    this.#emit("open");
  }

  protected received(data: string | ArrayBuffer): void {
    if (this.readyState !== OPEN) return;
    const isBlob = typeof data !== "string" && this.binaryType === "blob";
    this.#emit("message", { data: isBlob ? new Blob([data]) : data });
  }

  protected failed(error: unknown): void {
    if (this.readyState !== CLOSED)
      this.#emit("error", { error, message: (error as Error | undefined)?.message });
    this.ended(1006, "");
  }

  /** Only the first call counts. */
  protected ended(code: number, reason: string): void {
    if (this.readyState === CLOSED) return;
    this.readyState = CLOSED;
    this.#emit("close", { code, reason, wasClean: code !== 1006 });
  }

  #emit(type: "open" | "message" | "error" | "close", detail?: object): void {
    const handler = this[`on${type}`] as Handler;
    if (handler && !callsHandlersItself) this.addEventListener(type, handler, { once: true });
    // Not every runtime has CloseEvent.
    this.dispatchEvent(Object.assign(new Event(type), detail));
  }
}
