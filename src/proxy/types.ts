import type { Peer, PerMessageDeflateOptions } from "../core/index.ts";
import type { HeadersInput, MaybePromise } from "../support/types.ts";

type PerPeer<T> = T | ((peer: Peer) => T | undefined | void);

export interface WebSocketProxyUpstream {
  url: URL;
}

export interface WebSocketProxyCloseDetails extends WebSocketProxyUpstream {
  /** Who ended it. `proxy` covers timeouts, limits and a close by one of the app's hooks. */
  source: "client" | "upstream" | "proxy";
  /** As that side gave it, 1006 included. */
  code?: number;
  reason?: string;
  error?: unknown;
}

export interface WebSocketProxyOptions {
  /** A `ws:`, `wss:` or `ws+unix:` URL. Never build one from unchecked client input. */
  target: string | URL | ((peer: Peer) => MaybePromise<string | URL>);
  /** What to offer upstream: the client's list (default), none, a fixed list, or one renamed. */
  forwardProtocol?: boolean | Record<string, string> | PerPeer<string | string[]>;
  /** Headers for the upstream handshake. They win over forwarded ones. */
  headers?: PerPeer<HeadersInput>;
  /** The client's headers to pass on. None are by default. */
  forwardHeaders?: string[];
  /** Sets X-Forwarded-For, -Host and -Proto from the connection, and ignores the client's own. */
  xForwarded?: boolean;
  /** `upstream` dials before accepting, so the client gets the upstream's answer. */
  handshake?: "proxy" | "upstream";
  /** Bytes that may wait for the upstream to open. Default 1 MiB; 0 leaves `maxBufferedAmount`. */
  maxBufferSize?: number;
  /** Milliseconds to resolve the target and open it. Default 10,000; 0 is off. */
  connectTimeout?: number;
  /** Milliseconds with no message from the client before both sides close. Default 0, off. */
  clientIdleTimeout?: number;
  /** Compression between the client and the proxy. */
  perMessageDeflate?: boolean | PerMessageDeflateOptions;
  /** PEM certificates to trust for `wss:`, in place of the system's. */
  ca?: string | string[];
  /** A constructor to dial with. It gets the headers and options as a third argument. */
  WebSocket?: new (url: string, protocols: string[], options: never) => unknown;
  /** Options for the dialling client, which is `ws` everywhere but on Cloudflare. */
  webSocketOptions?: PerPeer<Record<string, unknown>>;
  /** Called before dialling. Each call is followed by one `onUpstreamClose`. */
  onUpstreamConnect?(peer: Peer, upstream: WebSocketProxyUpstream): unknown;
  onUpstreamOpen?(peer: Peer, upstream: WebSocketProxyUpstream): unknown;
  onUpstreamClose?(peer: Peer, details: WebSocketProxyCloseDetails): unknown;
}
