/** Augment this interface to type `peer.context` across a whole app. */
export interface PeerContext extends Record<string, unknown> {}

export interface SendOptions {
  /** `false` skips compression on a connection that negotiated it. */
  compress?: boolean;
  /** The event's name, on the SSE adapter. Other adapters ignore this and the next two. */
  event?: string;
  id?: string;
  retry?: number;
}

export interface WaitForDrainOptions {
  /** Resolve once at most this many bytes are queued. Default 0. */
  threshold?: number;
  /** Rejects the wait with the signal's reason. */
  signal?: AbortSignal;
  /** @deprecated Has no effect. */
  pollInterval?: number;
}

/** One connection. After it closes, reads give the last values, and only `publish` still acts. */
export interface Peer<Context extends object = object, Native = unknown> {
  /** A random UUID. It is no secret: apps may show it to other users. */
  readonly id: string;
  readonly namespace: string;
  readonly context: Context & PeerContext;
  readonly request: Request;
  readonly remoteAddress: string | undefined;
  /** The open peers of this namespace, in this process. */
  readonly peers: Set<Peer<Context, Native>>;
  /** Change it only through `subscribe` and `unsubscribe`. */
  readonly topics: Set<string>;
  /** As on a WebSocket: 0 connecting, 1 open, 2 closing, 3 closed. */
  readonly readyState: number;
  /** Bytes accepted for sending that have not left yet. */
  readonly bufferedAmount: number;
  /** Aborts when the connection ends. */
  readonly signal: AbortSignal;
  readonly websocket: PeerWebSocket;
  /** The engine's own objects. */
  readonly native: Native;
  /** When the session ends, in epoch milliseconds. Set it to refresh, or to `undefined` for no end. */
  get expires(): number | undefined;
  set expires(time: Date | number | undefined);

  /**
   * Strings go as text, buffers and views as binary, a Message as it came, and anything else as
   * JSON. Returns whether the peer accepted it; throws if it cannot be sent at all.
   */
  send(data: unknown, options?: SendOptions): boolean;
  /** Sends to the topic's other subscribers in this namespace; `self` adds a subscribed sender. */
  publish(topic: string, data: unknown, options?: SendOptions & { self?: boolean }): void;
  subscribe(topic: string): void;
  unsubscribe(topic: string): void;
  /** Data over 125 bytes is reported to the `error` hook and not sent. */
  ping(data?: unknown): void;
  /** Resolves when the queue is down to `threshold`, or the connection has ended. */
  waitForDrain(options?: WaitForDrainOptions): Promise<void>;
  /** Never throws. Earlier sends go first, and only the first call counts. */
  close(code?: number, reason?: string): void;
  /** Ends the connection with no closing handshake. The `close` hook gets 1006. */
  terminate(): void;
  toString(): string;
}

export interface PeerSocketEvents {
  message: { data: unknown };
  close: { code: number; reason: string };
}

/** The peer in the shape of a standard WebSocket. On Node it is the `ws` socket itself. */
export interface PeerWebSocket {
  readonly url: string;
  readonly protocol: string;
  readonly extensions: string;
  readonly readyState: number;
  readonly bufferedAmount: number;
  binaryType: string;
  send(data: string | ArrayBufferLike | ArrayBufferView): void;
  close(code?: number, reason?: string): void;
  addEventListener<Type extends keyof PeerSocketEvents>(
    type: Type,
    listener: (event: PeerSocketEvents[Type]) => void,
    options?: { once?: boolean },
  ): void;
  removeEventListener<Type extends keyof PeerSocketEvents>(
    type: Type,
    listener: (event: PeerSocketEvents[Type]) => void,
  ): void;
}

/** One incoming message. Conversions are lazy and cached, and stay valid after an await. */
export interface Message {
  readonly id: string;
  readonly peer: Peer;
  readonly isBinary: boolean;
  /** A string for text, a Uint8Array for binary. */
  readonly rawData: string | Uint8Array;
  /** The same as `rawData`. */
  readonly data: string | Uint8Array;
  text(): string;
  json<T = unknown>(): T;
  uint8Array(): Uint8Array;
  arrayBuffer(): ArrayBuffer;
  blob(): Blob;
  toString(): string;
}
