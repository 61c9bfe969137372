// Each call is one function. A batch of them is one round trip and one transaction.

/** Safe to run from several instances at once. Where the tables exist it needs no right to create. */
export const createSchema = (p: string): string => `
do $setup$ begin
  perform pg_advisory_xact_lock(hashtext('${p}'));
  if exists (select from pg_class where relname = '${p}_logs' and pg_table_is_visible(oid)) then return; end if;

  -- "bytes" counts all entries ever, and each entry has the count before it as "start".
  create table ${p}_logs (
    log text primary key, position bigint not null default 0, tag text not null,
    bytes bigint not null default 0, writers jsonb not null default '{}', expires timestamptz not null);
  create table ${p}_entries (
    log text references ${p}_logs on delete cascade, position bigint, tag text not null,
    previous text not null, key text, text text not null, start bigint not null,
    expires timestamptz not null, primary key (log, position));
  create index on ${p}_entries (log, key) where key is not null;
  create index on ${p}_entries (expires);
  create table ${p}_rosters (
    log text, instance text, version text not null, rows text not null,
    expires timestamptz not null, primary key (log, instance));

  create function ${p}_in(ms text) returns timestamptz language sql as $$
    select clock_timestamp() + ms::float8 * interval '1 millisecond' $$;

  create function ${p}_announce(kind text, given jsonb) returns void language sql as $$
    select pg_notify('${p}', json_build_object(
      'rooms', 1, 'kind', kind, 'from', given->'instance', 'log', given->'log')::text) $$;

  -- It locks the log's row. A sequence would commit its numbers out of order.
  create function ${p}_renew(given jsonb) returns ${p}_logs language sql as $$
    insert into ${p}_logs (log, tag, expires)
    values (given->>'log', given->>'emptyTag', ${p}_in(given->>'lifetime'))
    on conflict (log) do update set expires = excluded.expires returning * $$;

  create function ${p}_append(given jsonb) returns jsonb language plpgsql as $$
  declare
    head ${p}_logs := ${p}_renew(given);
    draft jsonb;
  begin
    if (head.writers->(given->>'instance')->>'number')::bigint >= (given->>'number')::bigint then
      return '{}';
    end if;
    for draft in select jsonb_array_elements(given->'drafts') loop
      continue when exists (select from ${p}_entries
        where log = head.log and key = draft->>'key' and expires > now());
      insert into ${p}_entries values (head.log, head.position + 1, draft->>'tag', head.tag,
        draft->>'key', draft->>'text', head.bytes, ${p}_in(given->>'maxAge'));
      head.position := head.position + 1;
      head.tag := draft->>'tag';
      head.bytes := head.bytes + octet_length(draft->>'text');
    end loop;
    update ${p}_logs set position = head.position, tag = head.tag, bytes = head.bytes,
      writers = (select coalesce(jsonb_object_agg(key, value), '{}') from jsonb_each(head.writers)
        where (value->>'expires')::timestamptz > now())
        || jsonb_build_object(given->>'instance',
          jsonb_build_object('number', given->'number', 'expires', head.expires))
    where log = head.log;
    delete from ${p}_entries where log = head.log and position < (
      select position from ${p}_entries
      where log = head.log and position > head.position - (given->>'maxMessages')::bigint
        and start >= head.bytes - (given->>'maxBytes')::bigint
      order by position limit 1);
    perform ${p}_announce('entries', given);
    return '{}';
  end $$;

  create function ${p}_read(given jsonb) returns jsonb language plpgsql as $$
  begin
    -- Most reads need no write, and so no lock.
    if not exists (select from ${p}_logs
        where log = given->>'log' and expires > ${p}_in(given->>'leastLifetime')) then
      perform ${p}_renew(given);
    end if;
    return (select jsonb_build_object(
      'head', jsonb_build_object('offset', head.position, 'tag', head.tag),
      'entries', (
        select coalesce(jsonb_agg(jsonb_build_object(
          'offset', position, 'tag', tag, 'previous', previous, 'text', text) order by position), '[]')
        from (select *, min(start) over () as first from (
          select * from ${p}_entries
          where log = head.log and expires > now()
            and position > coalesce((given->>'after')::bigint, head.position - (given->>'last')::bigint)
          order by position limit (given->>'pageEntries')::int) page) measured
        where start < first + (given->>'pageBytes')::int))
      from ${p}_logs head where log = given->>'log');
  end $$;

  create function ${p}_exchange(given jsonb) returns jsonb language plpgsql as $$
  declare
    until timestamptz := ${p}_in(given->>'ttl');
  begin
    if given ? 'own' then
      insert into ${p}_rosters
      values (given->>'log', given->>'instance', given->'own'->>'version', given->'own'->>'rows', until)
      on conflict (log, instance) do update
      set version = excluded.version, rows = excluded.rows, expires = until;
    else
      update ${p}_rosters set expires = until where log = given->>'log' and instance = given->>'instance';
    end if;
    delete from ${p}_rosters where ctid in (select ctid from ${p}_rosters
      where log = given->>'log' and expires <= clock_timestamp() for update skip locked);
    if found or given ? 'own' then perform ${p}_announce('roster', given); end if;
    return (select coalesce(jsonb_agg(jsonb_build_object('version', version,
      'rows', case when given->'known' ? version then null else rows end)), '[]')
      from ${p}_rosters where log = given->>'log');
  end $$;

  create function ${p}_call(given jsonb) returns jsonb language sql as $$
    select case given->>'name' when 'append' then ${p}_append(given)
      when 'read' then ${p}_read(given) when 'exchange' then ${p}_exchange(given) end $$;

  create function ${p}_sweep() returns void language sql as $$
    delete from ${p}_entries where ctid in (
      select ctid from ${p}_entries where expires <= now() limit 100000 for update skip locked);
    delete from ${p}_logs where ctid in (
      select ctid from ${p}_logs where expires <= now() limit 100000 for update skip locked);
    delete from ${p}_rosters where ctid in (
      select ctid from ${p}_rosters where expires <= now() for update skip locked) $$;
end $setup$`;
