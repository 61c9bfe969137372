// The slice of uWebSockets.js in use. Apps bring the package themselves.

export interface UWSSocket {
  send(data: string | Uint8Array, isBinary?: boolean, compress?: boolean): number;
  ping(data: Uint8Array): number;
  cork(work: () => void): unknown;
  getBufferedAmount(): number;
  getUserData(): unknown;
  end(code?: number, reason?: string): void;
  close(): void;
}

export interface UWSPubSub {
  subscribe(topic: string): unknown;
  unsubscribe(topic: string): unknown;
  publish(topic: string, data: string | Uint8Array, isBinary: boolean, compress: boolean): unknown;
}

export interface UWSRequest {
  getCaseSensitiveMethod(): string;
  getUrl(): string;
  getQuery(): string | undefined;
  forEach(visit: (name: string, value: string) => void): void;
}

export interface UWSResponse {
  getRemoteAddress(): ArrayBuffer;
  onAborted(handler: () => void): unknown;
  cork(work: () => void): unknown;
  writeStatus(status: string): unknown;
  writeHeader(name: string, value: string | Uint8Array): unknown;
  end(body?: ArrayBuffer, closeConnection?: boolean): unknown;
  upgrade(data: object, key: string, protocol: string, extensions: string, context: object): void;
}

export interface UWSSettings {
  /** One of the engine's compressor constants. It turns compression on. */
  compression?: number;
  maxLifetime?: number;
  /** Read as `maxPayload`, if that is not set. */
  maxPayloadLength?: number;
  /** Read as `maxBufferedAmount`, if that is not set. */
  maxBackpressure?: number;
  /** Read as the adapter's `idleTimeout`, if that is not set. */
  idleTimeout?: number;
  sendPingsAutomatically?: boolean;
}

export interface UWSBehavior extends UWSSettings {
  upgrade(response: UWSResponse, request: UWSRequest, context: object): void;
  open(socket: UWSSocket): void;
  message(socket: UWSSocket, data: ArrayBuffer, isBinary: boolean): void;
  ping(socket: UWSSocket, data: ArrayBuffer): void;
  pong(socket: UWSSocket, data: ArrayBuffer): void;
  drain(socket: UWSSocket): void;
  close(socket: UWSSocket, code: number, reason: ArrayBuffer): void;
}
