const rooms = new Map<string, Set<unknown>>();

/** The least pub/sub that an engine with none of its own needs. */
export function join<Socket>(url: string, socket: Socket): Set<Socket> {
  const topic = new URL(url, "http://localhost").searchParams.get("topic")!;
  if (!rooms.has(topic)) rooms.set(topic, new Set());
  return rooms.get(topic)!.add(socket) as Set<Socket>;
}
