/** The least ratio to each rival, by runtime and load. For idle it is the most heap. */
export const targets: Record<string, Record<string, number>> = {
  "node ticker": { crossws: 20, "bare uws": 3 },
  "node storm": { crossws: 1 },
  "uws storm": { crossws: 0.85 },
  "bun storm": { crossws: 1 },
  "deno storm": { crossws: 1 },
  "node cursors": { "bare bun": 0.9 },
  "bun cursors": { bare: 0.95 },
  "node talk": { "bare uws": 0.9 },
  "bun talk": { bare: 0.95 },
  "uws talk": { bare: 0.95 },
  "node talk-tls": { crossws: 2 },
  "node rpc": { "Socket.IO": 3 },
  "node idle": { crossws: 1 },
  "node relay": { crossws: 4 },
  "node relay-64k": { crossws: 1 },
};
