export interface WebSocketOptions {
  /** A browser cannot send these, and ignores them. Chromium then needs `protocols`, if only `[]`. */
  headers?: Record<string, string>;
}

export interface WebSocketConstructor {
  new (url: string | URL, protocols?: string | string[], options?: WebSocketOptions): WebSocket;
  readonly CONNECTING: 0;
  readonly OPEN: 1;
  readonly CLOSING: 2;
  readonly CLOSED: 3;
}

const Socket: WebSocketConstructor = globalThis.WebSocket;
export default Socket;
