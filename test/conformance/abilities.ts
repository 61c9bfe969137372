/** Who lacks each ability. A test keeps the table in docs/runtimes.md equal to this. */
export const lacking = {
  "other connections": ["worker"],
  ping: ["sse", "deno", "cloudflare", "worker"],
  "idle timeout": ["sse", "cloudflare", "worker"],
  "slow transfer": ["node-on-bun", "deno", "cloudflare", "worker"],
  cut: ["cloudflare", "worker"],
  "cut a backlog": ["deno", "cloudflare", "worker"],
  pause: ["uws", "deno", "cloudflare", "worker"],
  "pause upstream": ["cloudflare", "worker"],
  "dial options": ["cloudflare", "worker"],
  "early size check": ["deno", "cloudflare", "worker"],
  "fault codes": ["uws", "deno", "cloudflare", "worker"],
  "strict frames": ["uws", "deno", "cloudflare", "worker"],
  "compression switch": ["sse", "deno", "cloudflare", "worker"],
  "compression per peer": ["sse", "bun", "deno", "cloudflare", "worker"],
  "data before the 101": ["uws"],
  "leaving mid-upgrade": ["worker-2025"],
  "status text": ["bun", "deno"],
};

export type Ability = keyof typeof lacking;
