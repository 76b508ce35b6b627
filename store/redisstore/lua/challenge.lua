-- The start of both challenge scripts. A challenge is named by the digests of
-- its token's ID and of its nonce. The set "expiry" scores those names; "order"
-- sorts them as text, by token and then by expiry.

local expiry, order = KEYS[2], KEYS[3]
local token, nonce, now = ARGV[2], ARGV[3], tonumber(ARGV[4])
local size = #token

local function ordered(name, expires)
  return name:sub(1, size) .. string.format('%020.0f', expires) .. name:sub(size + 1)
end

local function remove(name, expires)
  redis.call('ZREM', expiry, name)
  redis.call('ZREM', order, ordered(name, expires))
end

require_epoch()

