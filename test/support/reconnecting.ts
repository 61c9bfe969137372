import { createClient } from "anyws/client";
import { onTestFinished } from "vitest";
import { Mailbox } from "./mailbox.ts";

/** The typed client until the test ends, with a way to await its states. */
export function open(url, options = {}) {
  const client = createClient(url, { reconnect: { delay: 5 }, ...options });
  onTestFinished(() => client.close());
  const states = new Mailbox();
  client.subscribe((state) => states.put({ ...state, wait: state.nextRetryAt - Date.now() }));
  async function until(status) {
    for (;;) {
      const state = await states.next();
      if (state.status === status) return state;
    }
  }
  return { ...client, states, until };
}
