export { defineWebSocketAdapter } from "./core/adapter.ts";
export type {
  Acceptance,
  Adapter,
  AdapterConnection,
  AdapterCore,
  Outgoing,
  Transport,
} from "./core/adapter.ts";
export { WSError, type WSErrorCode } from "./core/errors.ts";
export { composeHooks, defineHooks, defineHooks as defineWebSocketHooks } from "./core/hooks.ts";
export type { SyncAdapter, SyncDriver, SyncMessage } from "./core/relay.ts";
export { createWebSocketProxy } from "./proxy/index.ts";
export type {
  WebSocketProxyCloseDetails,
  WebSocketProxyOptions,
  WebSocketProxyUpstream,
} from "./proxy/types.ts";
export { getWebSocketHooks, kWebSocketHooks, setWebSocketHooks } from "./server/request-hooks.ts";
export type { ServerWithWSOptions, WSOptions } from "./server/options.ts";
export type {
  AdapterInstance,
  AdapterOptions,
  AdapterPublishOptions,
  CloseDetails,
  ErrorContext,
  ErrorContext as SyncErrorContext,
  HeadersInput,
  Hooks,
  MaybePromise,
  Message,
  Peer,
  PeerContext,
  PeerWebSocket,
  PerMessageDeflateOptions,
  ResolveHooks,
  SendOptions,
  UpgradeResult,
  WaitForDrainOptions,
} from "./core/types.ts";

/** @deprecated For types that say `Peer<AdapterInternal>`. Write `Peer`. */
export type AdapterInternal = object;
