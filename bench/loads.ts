/** Clients form groups. A group's senders each send a burst, and again once all of it is back. */
export interface Load {
  name: string;
  /** `publish` reaches the whole group, the sender too. */
  mode: "echo" | "publish";
  groups: number;
  clientsPerGroup: number;
  sendersPerGroup: number;
  burst: number;
  bytes: number;
  isBinary: boolean;
}

const echo = {
  mode: "echo",
  groups: 100,
  clientsPerGroup: 1,
  sendersPerGroup: 1,
  burst: 1,
  bytes: 64,
  isBinary: false,
} as const;
const publish = { ...echo, mode: "publish", groups: 1 } as const;

export const chat: Load = {
  ...publish,
  name: "chat",
  clientsPerGroup: 32,
  sendersPerGroup: 32,
  burst: 64,
};

export const serverLoads: Load[] = [
  chat,
  { ...echo, name: "pipeline", burst: 32 },
  { ...publish, name: "rooms", groups: 400, clientsPerGroup: 10 },
  { ...publish, name: "fanout", clientsPerGroup: 1001 },
  { ...echo, name: "echo" },
  { ...echo, name: "text-64k", groups: 8, bytes: 2 ** 16 },
  { ...echo, name: "binary-64k", groups: 8, bytes: 2 ** 16, isBinary: true },
  { ...echo, name: "text-1m", groups: 4, bytes: 2 ** 20 },
  { ...echo, name: "binary-1m", groups: 4, bytes: 2 ** 20, isBinary: true },
];

export const idle: Load = { ...echo, name: "idle", groups: 10_000 };

export const relayLoads: Load[] = [
  { ...echo, name: "relay", burst: 32 },
  { ...echo, name: "relay-64k", groups: 8, bytes: 2 ** 16 },
];

export const syncLoads: Load[] = [
  { ...chat, name: "redis-chat" },
  { ...publish, name: "redis-lone", clientsPerGroup: 2 },
];
