export { defineWebSocketAdapter, publish, setAdapterDefaults } from "./core/index.ts";
export type {
  Acceptance,
  Adapter,
  AdapterConnection,
  AdapterCore,
  EngineTopic,
  LazyRequest,
  Outgoing,
  Transport,
} from "./core/index.ts";
export { WSError, type WSErrorCode } from "./support/errors.ts";
export { composeHooks, defineHooks, defineHooks as defineWebSocketHooks } from "./core/index.ts";
export type { SyncAdapter, SyncDriver, SyncMessage } from "./core/index.ts";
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
  AdapterStats,
  CloseOptions,
  GivenHooks,
  InferredContext,
  UpgradeDecision,
  ErrorContext,
  ErrorContext as SyncErrorContext,
  Hooks,
  Message,
  Peer,
  PeerContext,
  PeerWebSocket,
  PerMessageDeflateOptions,
  ResolveHooks,
  SendOptions,
  UpgradeRequest,
  UpgradeResult,
  WaitForDrainOptions,
} from "./core/index.ts";
export type { CloseDetails, HeadersInput, MaybePromise } from "./support/types.ts";

/** @deprecated For types that say `Peer<AdapterInternal>`. Write `Peer`. */
export type AdapterInternal = object;
