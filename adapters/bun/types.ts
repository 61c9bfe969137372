// The slice of Bun's API in use.

export interface BunSocket {
  readonly data: unknown;
  readonly remoteAddress: string;
  readonly readyState: number;
  send(data: string | Uint8Array, compress?: boolean): number;
  ping(data: Uint8Array): number;
  cork(work: () => void): unknown;
  getBufferedAmount(): number;
  close(code?: number, reason?: string): void;
  terminate(): void;
  pause?(): void;
  resume?(): void;
}

export interface BunPubSub {
  subscribe(topic: string): unknown;
  unsubscribe(topic: string): unknown;
  publish(topic: string, data: string | Uint8Array, compress: boolean): unknown;
}

export interface BunServer {
  requestIP(request: Request): { address: string } | null;
  upgrade(request: Request, options: { headers: Headers; data: unknown }): boolean;
}

export interface BunWebSocketHandler {
  maxPayloadLength: number;
  backpressureLimit: number;
  idleTimeout: number;
  sendPings: boolean;
  perMessageDeflate: boolean;
  open(socket: BunSocket): void;
  message(socket: BunSocket, data: string | Uint8Array): void;
  ping(socket: BunSocket, data: Uint8Array): void;
  pong(socket: BunSocket, data: Uint8Array): void;
  drain(socket: BunSocket): void;
  close(socket: BunSocket, code: number, reason: string): void;
}
