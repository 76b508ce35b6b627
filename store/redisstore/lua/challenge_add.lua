-- Keeps a challenge, at the cost of its token's oldest or else of the oldest of
-- all.

local expires, token_limit, limit = ARGV[5], tonumber(ARGV[6]), tonumber(ARGV[7])

prune(expiry, '-inf', now, remove)
local from, to = '[' .. token .. '0', '(' .. token .. ':' -- ":" follows the digits
if redis.call('ZLEXCOUNT', order, from, to) >= token_limit then
  local oldest = redis.call('ZRANGEBYLEX', order, from, to, 'LIMIT', 0, 1)[1]
  remove(token .. oldest:sub(-size), oldest:sub(size + 1, -size - 1))
elseif redis.call('ZCARD', expiry) >= limit then
  remove(unpack(redis.call('ZRANGE', expiry, 0, 0, 'WITHSCORES')))
end
if redis.call('ZADD', expiry, 'NX', expires, token .. nonce) == 1 then
  redis.call('ZADD', order, 0, ordered(token .. nonce, expires))
end
return {}
