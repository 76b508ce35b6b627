-- The start of every script. KEYS[1] is the hash "meta", and ARGV[1] is the
-- epoch that the caller knows. Every script returns a list of strings.

local meta, callers_epoch = KEYS[1], ARGV[1]

local function info(section, field)
  return string.match(redis.call('INFO', section), '\n' .. field .. ':([^\r]*)')
end

-- Redis draws a new replication ID whenever its data may have gone back: at a
-- restart, and when a replica is promoted.
local function history()
  return info('replication', 'master_replid') or error('INFO shows no master_replid')
end

local function require_epoch()
  local stored = redis.call('HMGET', meta, 'epoch', 'history')
  if stored[1] ~= callers_epoch or stored[2] ~= history() then
    error('NEWEPOCH Redis was restarted, emptied or replaced')
  end
end

-- Removes the members of a sorted set that are scored from min to max, and
-- calls drop on each. It takes few enough to keep a script short, and more than
-- a script adds.
local function prune(set, min, max, drop)
  local found = redis.call('ZRANGEBYSCORE', set, min, max, 'WITHSCORES', 'LIMIT', 0, 64)
  for i = 1, #found, 2 do
    redis.call('ZREM', set, found[i])
    drop(found[i], found[i + 1])
  end
end

