-- Stores records, all or none. Each is four arguments: ID, 1 if it is revoked,
-- expiry, and the record. Returns a refusal and its ID, or nothing.

local issued, revoked, log, expiry = KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local now, limit, first = ARGV[2], tonumber(ARGV[3]), 4

-- Revocations alone need no epoch: they are right in any, and are restored
-- before one begins.
local new, count = {}, 0
for i = first, #ARGV, 4 do
  local id = ARGV[i]
  if ARGV[i + 1] ~= '1' then
    if count == 0 then
      require_epoch()
    end
    if new[id] or redis.call('HEXISTS', issued, id) == 1 or redis.call('HEXISTS', revoked, id) == 1 then
      return {'duplicate', id}
    end
    prune(expiry, '-inf', now, function(expired)
      redis.call('HDEL', issued, expired)
      redis.call('HDEL', revoked, expired)
      redis.call('ZREM', log, expired)
    end)
    count = count + 1
    if redis.call('HLEN', issued) + redis.call('HLEN', revoked) + count > limit then
      return {'full', id}
    end
  end
  new[id] = true
end

for i = first, #ARGV, 4 do
  local id, is_revoked, expires, record = ARGV[i], ARGV[i + 1] == '1', ARGV[i + 2], ARGV[i + 3]
  -- This comes first, since a full Redis lets a script go on once it has deleted.
  if is_revoked then
    redis.call('HDEL', issued, id)
  end
  if redis.call('HSETNX', is_revoked and revoked or issued, id, record) == 1 then
    redis.call('ZADD', expiry, expires, id)
    redis.call('ZADD', log, redis.call('HINCRBY', meta, 'position', 1), id)
  end
end
return {}
