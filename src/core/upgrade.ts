import type { Acceptance } from "./adapter.ts";
import type { Connection } from "./connection.ts";
import type { Core } from "./core.ts";
import { wrapError } from "./errors.ts";
import { checkHandshake, isListedOrigin, offeredProtocols, parseTarget } from "./handshake.ts";
import { composeHooks, hasHooks } from "./hooks.ts";
import { HOP_HEADERS, isRefusal, textResponse, toRefusal } from "./refusal.ts";
import { CONNECTING } from "./states.ts";
import type { Hooks, UpgradeResult } from "./types.ts";

export type Verdict = Acceptance | Response | undefined;

/** Decides on a connection, and fails closed. */
export async function decide(connection: Connection, isWebSocket: boolean): Promise<Verdict> {
  try {
    return await negotiate(connection, isWebSocket);
  } catch (thrown) {
    // Work that was cancelled because the client left is no failure.
    const isCancelled = connection.state !== CONNECTING && (thrown as Error)?.name === "AbortError";
    return isCancelled ? undefined : answerFailure(connection.core, thrown);
  }
}

export function answerFailure(core: Core, thrown: unknown): Promise<Response> {
  return toRefusal(thrown).catch((cause: unknown) => {
    core.report(wrapError("UPGRADE_FAILED", "The upgrade failed", cause), "upgrade");
    return new Response(null, { status: 500 });
  });
}

async function negotiate(connection: Connection, isWebSocket: boolean): Promise<Verdict> {
  const { core, head } = connection;
  const { allowedOrigins, resolve, getNamespace, perMessageDeflate } = core.options;

  const malformed = isWebSocket && checkHandshake(head);
  if (malformed) return malformed;
  const url = parseTarget(head);
  if (!url) return textResponse(400, "Invalid Host or request target");
  if (core.isClosed) return textResponse(503, "The server is shutting down");
  if (core.connections.size > core.limits.maxPeers)
    return textResponse(503, "Too many connections");

  const origin = head.headers.get("origin");
  if (allowedOrigins && origin !== null) {
    const isAllowed =
      typeof allowedOrigins === "function"
        ? await allowedOrigins(origin, connection.request)
        : isListedOrigin(allowedOrigins, origin, head);
    if (!isAllowed) return textResponse(403, "Origin not allowed");
  }

  if (resolve) connection.hooks = await resolveHooks(connection);
  if (connection.state !== CONNECTING) return undefined;
  connection.namespace = getNamespace?.(connection.request) ?? url.pathname;

  const result: UpgradeResult = (await connection.hooks.upgrade?.(connection.request)) || {};
  if (isRefusal(result)) throw result;
  if (result.handled) return undefined;
  if (result.context) Object.assign(connection.context, result.context);
  connection.namespace = String(result.namespace ?? connection.namespace);

  const headers = result.headers && new Headers(result.headers);
  const chosen = result.protocol ?? headers?.get("sec-websocket-protocol");
  connection.protocol = await chooseProtocol(connection, chosen);
  if (connection.state === CONNECTING) await core.relay?.join(connection);
  return {
    headers: [...(headers ?? [])].filter(([name]) => !isHandshakeHeader(name)),
    protocol: connection.protocol,
    perMessageDeflate: result.perMessageDeflate ?? perMessageDeflate,
  };
}

/** The adapter's hooks with those that `resolve` picks. Throws a 404 if there are none. */
export async function resolveHooks(connection: Connection): Promise<Partial<Hooks>> {
  const { hooks, options } = connection.core;
  const resolved = await options.resolve?.(connection.request);
  if (resolved && isRefusal(resolved)) throw resolved;
  if (resolved && hasHooks(resolved))
    return hasHooks(hooks) ? composeHooks(hooks, resolved) : resolved;
  if (hasHooks(hooks)) return hooks;
  throw textResponse(404, "No WebSocket route");
}

async function chooseProtocol(connection: Connection, chosen?: string | null): Promise<string> {
  const offered = offeredProtocols(connection.head);
  const { handleProtocols } = connection.core.options;
  const protocol =
    chosen ??
    (offered.length > 0 && (await handleProtocols?.(new Set(offered), connection.request)));
  if (protocol && !offered.includes(protocol)) {
    throw new Error(`the client did not offer the subprotocol ${JSON.stringify(protocol)}`);
  }
  return protocol || "";
}

export function isHandshakeHeader(name: string): boolean {
  return HOP_HEADERS.test(name) || name === "upgrade" || name.startsWith("sec-websocket-");
}
