import { POLICY_VIOLATION, sendableClose } from "../../support/close-codes.ts";
import { wrapError } from "../../support/errors.ts";
import { isRefusal, textResponse, toRefusal } from "../../support/responses.ts";
import { EXPIRED, toEpoch } from "../expiry.ts";
import { composeHooks, hasHooks } from "../hooks/compose.ts";
import type { Hooks, UpgradeResult } from "../types/hooks.ts";
import type { InternalCore } from "../types/internal.ts";
import type { Acceptance } from "../types/seam.ts";
import { Caller } from "./caller.ts";
import {
  checkHandshake,
  isHandshakeHeader,
  isListedOrigin,
  offeredProtocols,
  parseTarget,
} from "./handshake.ts";

export type Verdict = Acceptance | Response | undefined;

/** What an upgrade needs from its adapter. */
export interface Gate extends Pick<
  InternalCore,
  "options" | "hooks" | "limits" | "isClosed" | "report"
> {
  /** With this client counted. */
  readonly isOverfull: boolean;
  /** Resolves when the client's namespace hears other instances. */
  joinRelay(caller: Caller): Promise<void> | undefined;
}

/** Decides on a connection, and fails closed. */
export async function decide(gate: Gate, caller: Caller, isWebSocket: boolean): Promise<Verdict> {
  try {
    return await negotiate(gate, caller, isWebSocket);
  } catch (thrown) {
    // Work that was cancelled because the client left is no failure.
    const isCancelled = caller.isGone && (thrown as Error)?.name === "AbortError";
    return isCancelled ? undefined : answerFailure(gate, thrown);
  }
}

export function answerFailure(gate: Pick<Gate, "report">, thrown: unknown): Promise<Response> {
  return toRefusal(thrown).catch((cause: unknown) => {
    gate.report(wrapError("UPGRADE_FAILED", "The upgrade failed", cause), "upgrade");
    return new Response(null, { status: 500 });
  });
}

async function negotiate(gate: Gate, caller: Caller, isWebSocket: boolean): Promise<Verdict> {
  const { head } = caller;
  const { allowedOrigins, resolve, getNamespace, handleProtocols, perMessageDeflate, sync } =
    gate.options;

  const malformed = isWebSocket && checkHandshake(head);
  if (malformed) return malformed;
  const url = parseTarget(head);
  if (!url) return textResponse(400, "Invalid Host or request target");
  if (gate.isClosed) return textResponse(503, "The server is shutting down");
  if (gate.isOverfull) return textResponse(503, "Too many connections");

  const origin = head.headers.get("origin");
  if (allowedOrigins && origin !== null) {
    const isAllowed =
      typeof allowedOrigins === "function"
        ? await allowedOrigins(origin, caller.request)
        : isListedOrigin(allowedOrigins, origin, head);
    if (!isAllowed) return textResponse(403, "Origin not allowed");
  }

  if (resolve) caller.agree({ hooks: await resolveHooks(gate, caller.request) });
  if (caller.isGone) return undefined;
  caller.agree({ namespace: getNamespace?.(caller.request) ?? url.pathname });

  const result: UpgradeResult = (await caller.hooks.upgrade?.(caller.request)) || {};
  if (isRefusal(result)) throw result;
  if (result.handled) return undefined;
  const expires = toEpoch(result.expires);
  const close = result.close ?? (expires! <= Date.now() ? EXPIRED : undefined);
  const headers = result.headers && new Headers(result.headers);
  const offered = offeredProtocols(head);
  let protocol = result.protocol ?? headers?.get("sec-websocket-protocol");
  if (close) {
    caller.refuseWith(sendableClose(close.code ?? POLICY_VIOLATION, close.reason));
    // A browser that is given none of its subprotocols fails the handshake, and shows no code.
    protocol ||= offered[0];
  } else {
    if (result.context) Object.assign(caller.context, result.context);
    caller.agree({ namespace: String(result.namespace ?? caller.namespace), expires });
    if (offered.length > 0)
      protocol ??= (await handleProtocols?.(new Set(offered), caller.request)) || "";
  }
  if (protocol && !offered.includes(protocol))
    throw new Error(`the client did not offer the subprotocol ${JSON.stringify(protocol)}`);
  caller.agree({ protocol: protocol || "" });
  if (sync && !close && !caller.isGone) await gate.joinRelay(caller);
  return {
    headers: headers ? [...headers].filter(([name]) => !isHandshakeHeader(name)) : [],
    protocol: caller.protocol,
    perMessageDeflate: result.perMessageDeflate ?? perMessageDeflate,
  };
}

/** The adapter's hooks with those that `resolve` picks. Throws a 404 if there are none. */
export async function resolveHooks(
  { hooks, options }: Pick<Gate, "hooks" | "options">,
  request: Request,
): Promise<Partial<Hooks>> {
  const resolved = await options.resolve?.(request);
  if (resolved && isRefusal(resolved)) throw resolved;
  if (resolved && hasHooks(resolved))
    return hasHooks(hooks) ? composeHooks(hooks, resolved) : resolved;
  if (hasHooks(hooks)) return hooks;
  throw textResponse(404, "No WebSocket route");
}
