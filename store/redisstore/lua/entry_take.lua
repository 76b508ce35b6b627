-- Removes a value, and returns it unless it has expired.

local values, expiry = KEYS[2], KEYS[3]
local name, now = ARGV[2], tonumber(ARGV[3])

require_epoch()
local value, expires = redis.call('HGET', values, name), redis.call('ZSCORE', expiry, name)
redis.call('HDEL', values, name)
redis.call('ZREM', expiry, name)
if value and expires and tonumber(expires) > now then
  return {value}
end
return {}
