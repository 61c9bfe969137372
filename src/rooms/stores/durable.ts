import { byteLength } from "../../support/bytes.ts";
import { WSError } from "../../support/errors.ts";
import { type Cursor, type Entry, newTag } from "../cursor.ts";
import { logLifetime, PAGE_BYTES, PAGE_ENTRIES, type Store } from "../store.ts";
import { MemoryRosters } from "./memory-rosters.ts";

interface Sql {
  exec(query: string, ...values: unknown[]): { toArray(): unknown[] };
}

interface Head extends Cursor {
  /** Of all entries ever. Each entry has the count before it, so no sum has to be kept. */
  bytes: number;
}

const SCHEMA = `
  create table if not exists anyws_logs_v1 (
    log text primary key, position integer, tag text, bytes integer, expires integer);
  create table if not exists anyws_entries_v1 (
    log text, position integer, tag text, previous text, key text, text text, start integer,
    expires integer, primary key (log, position)) without rowid;
  create index if not exists anyws_keys_v1 on anyws_entries_v1 (log, key) where key is not null;
  create index if not exists anyws_expiries_v1 on anyws_entries_v1 (expires);
  create index if not exists anyws_log_expiries_v1 on anyws_logs_v1 (expires);`;

function sqlOf(storage: object): Sql {
  try {
    const { sql } = storage as { sql: Sql };
    sql.exec(SCHEMA);
    return sql;
  } catch (cause) {
    throw new WSError(
      "UNSUPPORTED",
      "Rooms need a Durable Object with SQLite: see new_sqlite_classes",
      { cause },
    );
  }
}

/** A Durable Object's SQLite. It sets no timer, so what has expired goes at the next use. */
export function durableStore(storage: object): Store {
  const sql = sqlOf(storage);
  const run = <Row>(query: string, ...values: unknown[]): Row[] =>
    sql.exec(query, ...values).toArray() as Row[];
  // The sockets are the roster: this is filled again from them on waking.
  const rosters = new MemoryRosters();
  const listened = new Set<string>();

  return {
    kind: "durable",
    open(instance, limits, events) {
      const save = (log: string, { offset, tag, bytes }: Head): unknown =>
        run(
          "insert or replace into anyws_logs_v1 values (?, ?, ?, ?, ?)",
          log,
          offset,
          tag,
          bytes,
          Date.now() + logLifetime(limits),
        );

      function headOf(log: string): Head {
        run("delete from anyws_entries_v1 where expires <= ?", Date.now());
        for (const row of run<{ log: string }>(
          "select log from anyws_logs_v1 where expires <= ?",
          Date.now(),
        ))
          if (listened.has(row.log)) renew(row.log);
          else run("delete from anyws_logs_v1 where log = ?", row.log);
        const [found] = run<Head>(
          'select position as "offset", tag, bytes from anyws_logs_v1 where log = ?',
          log,
        );
        const head = found ?? { offset: 0, tag: newTag(), bytes: 0 };
        if (!found) save(log, head);
        return head;
      }

      function renew(log: string): void {
        run(
          "update anyws_logs_v1 set expires = ? where log = ?",
          Date.now() + logLifetime(limits),
          log,
        );
      }

      return {
        listen: (log) => listened.add(log),
        unlisten: (log) => void (listened.delete(log) && renew(log)),
        append(log, { drafts }) {
          let head = headOf(log);
          const added: Entry[] = [];
          for (const { tag, text, key = null } of drafts) {
            if (
              key &&
              run("select 1 from anyws_entries_v1 where log = ? and key = ?", log, key).length > 0
            )
              continue;
            const entry = { offset: head.offset + 1, tag, previous: head.tag, text };
            const values = [
              log,
              entry.offset,
              tag,
              head.tag,
              key,
              text,
              head.bytes,
              Date.now() + limits.maxAge,
            ];
            run("insert into anyws_entries_v1 values (?, ?, ?, ?, ?, ?, ?, ?)", ...values);
            head = { offset: entry.offset, tag, bytes: head.bytes + byteLength(text) };
            added.push(entry);
          }
          if (added.length === 0) return;
          save(log, head);
          // Rows that are read are billed, so this stops at the first one that stays.
          const firstKept =
            "select position from anyws_entries_v1 where log = ?1 and position > ?2 and start >= ?3 order by position limit 1";
          run(
            `delete from anyws_entries_v1 where log = ?1 and position < (${firstKept})`,
            log,
            head.offset - limits.maxMessages,
            head.bytes - limits.maxBytes,
          );
          events.onEntries(log, added);
        },
        read(log, { after, last }) {
          const { offset, tag } = headOf(log);
          const entries = run<Entry>(
            `select position as "offset", tag, previous, text from (
              select *, min(start) over () as first from (
                select * from anyws_entries_v1 where log = ? and position > ? order by position limit ?))
            where start < first + ? order by position`,
            log,
            after ?? offset - last,
            PAGE_ENTRIES,
            PAGE_BYTES,
          );
          return { head: { offset, tag }, entries };
        },
        exchange: (log, exchange) => rosters.exchange(log, instance, exchange).shares,
        broadcast() {},
        close() {},
      };
    },
  };
}
