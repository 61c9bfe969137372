// Each script has one key, a hash, so that it works on a Cluster and eviction takes all of it or none.

const PRELUDE = `
local key, given = KEYS[1], cjson.decode(ARGV[1])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function load(field)
  local text = redis.call('HGET', key, field)
  return text and cjson.decode(text)
end
local function announce(kind, entries)
  local notice = { rooms = 1, kind = kind, from = given.instance, log = given.log, entries = entries }
  redis.call('PUBLISH', given.channel, cjson.encode(notice))
end
`;

const LOG = `${PRELUDE}
local head = load('head') or { offset = 0, tag = given.emptyTag, first = 1, bytes = 0, writers = {} }
local function trim()
  while head.first <= head.offset do
    local entry = load(head.first)
    local fits = head.offset - head.first < given.maxMessages and head.bytes <= given.maxBytes
    if fits and entry.expires > now then return end
    redis.call('HDEL', key, head.first, 'key:' .. (entry.key or ''))
    head.first, head.bytes = head.first + 1, head.bytes - #entry.text
  end
end
local function save()
  redis.call('HSET', key, 'head', cjson.encode(head))
  redis.call('PEXPIRE', key, given.lifetime)
end
`;

export const APPEND: string = `${LOG}
local writer = head.writers[given.instance]
if writer and writer.number >= given.number then return '{}' end
-- Redis refuses a script for lack of memory only at its first write, which a deletion would hide.
save()
for id, other in pairs(head.writers) do
  if other.expires <= now then head.writers[id] = nil end
end
head.writers[given.instance] = { number = given.number, expires = now + given.lifetime }
trim()
local added = {}
for _, draft in ipairs(given.drafts) do
  if not draft.key or redis.call('HSETNX', key, 'key:' .. draft.key, 1) == 1 then
    local offset = head.offset + 1
    added[#added + 1] = { offset = offset, tag = draft.tag, previous = head.tag, text = draft.text }
    draft.previous, draft.expires = head.tag, now + given.maxAge
    redis.call('HSET', key, offset, cjson.encode(draft))
    head.offset, head.tag, head.bytes = offset, draft.tag, head.bytes + #draft.text
  end
end
trim()
save()
if #added > 0 then announce('entries', added) end
return '{}'
`;

export const READ: string = `${LOG}
trim()
save()
local entries, bytes = {}, 0
local offset = given.after and given.after + 1 or math.max(head.first, head.offset - given.last + 1)
while offset >= head.first and offset <= head.offset and #entries < given.pageEntries and bytes < given.pageBytes do
  local entry = load(offset)
  entries[#entries + 1] = { offset = offset, tag = entry.tag, previous = entry.previous, text = entry.text }
  offset, bytes = offset + 1, bytes + #entry.text
end
return cjson.encode({ head = { offset = head.offset, tag = head.tag }, entries = entries[1] and entries })
`;

export const EXCHANGE: string = `${PRELUDE}
local leases, isChanged = load('leases') or {}, given.own ~= nil
if given.own then
  redis.call('HSET', key, given.instance, given.own.rows)
  leases[given.instance] = { version = given.own.version }
end
if leases[given.instance] then leases[given.instance].expires = now + given.ttl end
local known, shares, latest = {}, {}, now
for _, version in ipairs(given.known) do known[version] = true end
for id, lease in pairs(leases) do
  if lease.expires <= now then
    redis.call('HDEL', key, id)
    leases[id], isChanged = nil, true
  else
    local share = { version = lease.version }
    if not known[lease.version] then share.rows = redis.call('HGET', key, id) end
    shares[#shares + 1], latest = share, math.max(latest, lease.expires)
  end
end
if shares[1] then
  redis.call('HSET', key, 'leases', cjson.encode(leases))
  redis.call('PEXPIRE', key, latest - now)
else
  redis.call('DEL', key)
end
if isChanged then announce('roster') end
return cjson.encode({ shares = shares[1] and shares })
`;
