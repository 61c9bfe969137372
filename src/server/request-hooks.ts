import type { Hooks } from "../core/index.ts";

/** Frameworks write this key with no import, so it keeps the name that crossws registered. */
export const kWebSocketHooks: unique symbol = Symbol.for("crossws.hooks");

interface Carrier {
  [kWebSocketHooks]?: Partial<Hooks>;
  context?: Carrier;
}

/** Leaves hooks for `serve` on the request, where they outlive middleware that rebuilds a response. */
export function setWebSocketHooks(request: Request, hooks: Partial<Hooks>): void {
  const { context } = request as Carrier;
  Reflect.set(request, kWebSocketHooks, hooks);
  // A framework that derives a new request passes the same context on.
  if (context) Reflect.set(context, kWebSocketHooks, hooks);
}

export function getWebSocketHooks(request: Request): Partial<Hooks> | undefined {
  return (request as Carrier)[kWebSocketHooks] ?? (request as Carrier).context?.[kWebSocketHooks];
}
