-- Stores a value until it expires. Returns a refusal, or nothing.

local values, expiry = KEYS[2], KEYS[3]
local name, value, expires, now, implausible, capacity = ARGV[2], ARGV[3], ARGV[4], ARGV[5], ARGV[6], tonumber(ARGV[7])

require_epoch()
local function drop(old) redis.call('HDEL', values, old) end
prune(expiry, '-inf', now, drop)
prune(expiry, implausible, '+inf', drop)
if redis.call('HEXISTS', values, name) == 0 and redis.call('HLEN', values) >= capacity then
  return {'full'}
end
redis.call('HSET', values, name, value)
redis.call('ZADD', expiry, expires, name)
return {}
