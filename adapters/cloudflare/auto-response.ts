import { PROBE, PROBE_ANSWER } from "../../src/events/probe.ts";
import type { DurableState } from "./types.ts";

interface AutoResponder {
  getWebSocketAutoResponse?(): { request: string; response: string } | null;
  setWebSocketAutoResponse?(pair?: object): void;
}

declare const WebSocketRequestResponsePair: new (request: string, response: string) => object;

/** Has the platform answer the typed client's probe, which would wake the object and be billed. */
export function answerProbes(state: DurableState & AutoResponder): void {
  if (state.getWebSocketAutoResponse?.()) return;
  state.setWebSocketAutoResponse?.(new WebSocketRequestResponsePair(PROBE, PROBE_ANSWER));
}

/** Leaves an answer that the app set. */
export function stopAnsweringProbes(state: DurableState & AutoResponder): void {
  const { request, response } = state.getWebSocketAutoResponse?.() ?? {};
  if (request === PROBE && response === PROBE_ANSWER) state.setWebSocketAutoResponse?.();
}
