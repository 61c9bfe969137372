import { type Inner, kInner, type WireEvent } from "../client/inner.ts";
import { createListeners } from "../client/listeners.ts";
import type { Client } from "../client/types.ts";
import type { EventDefinitions, EventName, EventPart, Received } from "../events/types.ts";
import type { RoomMember } from "./types.ts";

export type { RoomMember };

export interface JoinOptions {
  /** Reads the app's own state. It runs after the first join and after each gap, while events wait. */
  load?(): unknown;
  /** Replays up to this many retained messages on the first join. */
  history?: number;
  /** Events that may wait for `load`. One more counts as a gap. Default 1,000. */
  maxWaiting?: number;
}

export interface RoomState<Info = object> {
  /** It is `joining` again while the link is down, and while `load` runs. */
  readonly status: "joining" | "joined" | "refused" | "left";
  /** At most 200 of them. */
  readonly members: readonly RoomMember<Info>[];
  readonly count: number;
  /** Why it was refused, or why a join or `load` is being tried again. */
  readonly error?: { code?: string; message: string };
}

/** A client with no typed events may be sent anything. */
type DataOf<D extends EventDefinitions, Name extends EventName<D, "toClient">> =
  string extends EventName<D, "toClient">
    ? unknown
    : Received<EventPart<D, "toClient", Name, "data", "output">>;

/** Every method works unbound. Those that add a listener return the way to remove it. */
export interface JoinedRoom<D extends EventDefinitions = EventDefinitions, Info = object> {
  on<Name extends EventName<D, "toClient">>(
    name: Name,
    listener: (data: DataOf<D, Name>) => void,
  ): () => void;
  /** Messages were missed for good. */
  onGap(listener: () => void): () => void;
  /** The same object until the state changes. */
  getState(): RoomState<Info>;
  subscribe(listener: (state: RoomState<Info>) => void): () => void;
  leave(): void;
}

/** A join's reply, or the data of `$members`. */
interface News {
  at?: string;
  resumed?: boolean;
  members?: RoomMember[];
  set?: RoomMember[];
  gone?: string[];
  count: number;
}

/** Stays in a room, across reconnects, until `leave`. */
export function joinRoom<D extends EventDefinitions, Info = object>(
  client: Client<D>,
  room: string,
  { load, history, maxWaiting = 1000 }: JoinOptions = {},
): JoinedRoom<D, Info> {
  const inner = (client as unknown as { [kInner]: Inner })[kInner];
  const rooms = (inner.rooms ??= new Set());
  if (rooms.has(room)) throw new Error(`This client is already in the room "${room}"`);
  const { on, notify } = createListeners();
  let state: RoomState = { status: "joining", members: [], count: 0 };
  let cursor: string | undefined;
  /** Of the join that has not been answered. Frames before its reply belong to an earlier one. */
  let joinId: string | undefined = "";
  let joinFailures = 0;
  let joinTimer: ReturnType<typeof setTimeout> | undefined;
  /** Set until `load` is done. */
  let waiting: WireEvent[] | undefined;
  let loadTimer: ReturnType<typeof setTimeout> | undefined;
  let recentLoads = 0;
  let loadedAt = 0;

  const backOff = (count: number): number => Math.min(500 * 2 ** count, 30_000) * Math.random();

  const isOver = (): boolean => state.status === "left" || state.status === "refused";

  function sendNow(event: WireEvent): void {
    if (inner.link.state.status === "open") inner.link.send(JSON.stringify(event));
  }

  function update(change?: Partial<RoomState>): void {
    if (isOver()) return;
    state = {
      ...state,
      status: joinId === undefined && !waiting ? "joined" : "joining",
      ...change,
    };
    notify("$state", state);
  }

  function join(): void {
    clearTimeout(joinTimer);
    joinId = `$${Math.random()}`;
    sendNow({ id: joinId, name: "$join", data: { room, since: cursor, history } });
  }

  function end(change: Partial<RoomState>): void {
    if (isOver()) return;
    rooms.delete(room);
    for (const stop of stops) stop();
    clearTimeout(joinTimer);
    clearTimeout(loadTimer);
    waiting = undefined;
    sendNow({ name: "$leave", data: { room } });
    update({ members: [], count: 0, ...change });
  }

  /** A gap for one is often a gap for all, so those loads are spread, and more so when they repeat. */
  function startLoad(isFirst?: boolean): void {
    if (!load || isOver()) return;
    const own: WireEvent[] = (waiting = []);
    if (Date.now() - loadedAt > 60_000) recentLoads = 0;
    clearTimeout(loadTimer);
    loadTimer = setTimeout(
      async () => {
        loadedAt = Date.now();
        try {
          await load();
        } catch (error) {
          if (waiting !== own) return;
          startLoad();
          return update({ error: error as Error });
        }
        if (waiting !== own) return;
        waiting = undefined;
        for (const { name, data } of own) if (!isOver()) notify(name, data);
        update({ error: undefined });
      },
      isFirst ? 0 : backOff(++recentLoads),
    );
  }

  function onGap(): void {
    startLoad();
    update();
    notify("$gap");
  }

  function onRoster({
    members = state.members as RoomMember[],
    set = [],
    gone = [],
    count,
  }: News): void {
    const byUser = new Map([...members, ...set].map((member) => [member.user, member]));
    for (const user of gone) byUser.delete(user);
    update({ members: [...byUser.values()], count });
  }

  function onReply({ data, error }: WireEvent): void {
    if (error && !/^(UNAVAILABLE|INTERNAL|UNKNOWN_EVENT)$/.test(error.code))
      return end({ status: "refused", error });
    if (error) {
      joinTimer = setTimeout(join, backOff(++joinFailures));
      return update({ error });
    }
    const reply = data as News;
    const isFirst = !cursor;
    cursor = reply.at;
    joinId = undefined;
    joinFailures = 0;
    state = { ...state, error: undefined };
    if (isFirst) startLoad(true);
    else if (!reply.resumed) onGap();
    onRoster(reply);
  }

  function onEvent(event: WireEvent): void {
    if (joinId !== undefined) return event.id === joinId ? onReply(event) : undefined;
    if (event.room !== room) return;
    cursor = event.at ?? cursor;
    if (event.name === "$members") onRoster(event.data as News);
    else if (event.name === "$gap" || (waiting && waiting.push(event) > maxWaiting)) onGap();
    else if (!waiting) notify(event.name, event.data);
  }

  rooms.add(room);
  const stops = [
    inner.onEvent(onEvent),
    inner.onSocket(join),
    client.subscribe(({ status }) => {
      if (status === "open" || joinId !== undefined) return;
      joinId = "";
      update();
    }),
  ];
  join();

  return {
    on,
    onGap: (listener) => on("$gap", listener),
    getState: () => state as RoomState<Info>,
    subscribe: (listener) => on("$state", listener),
    leave: () => end({ status: "left" }),
  };
}
