// The work that every server does, whatever it is written on.

export interface Visitor {
  user: string;
  room: string;
}

export function visitorOf(url: string, cookie: string | null | undefined): Visitor {
  const room = new URL(url, "http://localhost").searchParams.get("room")!;
  return { room, user: /(?:^|; )session=([^;]+)/.exec(cookie!)![1]! };
}

export function said(from: string, { text }: { text: string }): object {
  return { type: "said", from, text, at: Date.now() };
}

/** The least pub/sub that an engine with none of its own needs. */
const rooms = new Map<string, Set<unknown>>();

export function join<Socket>(name: string, socket: Socket): Set<Socket> {
  if (!rooms.has(name)) rooms.set(name, new Set());
  return rooms.get(name)!.add(socket) as Set<Socket>;
}
