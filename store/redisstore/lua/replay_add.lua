-- Accepts a message once. Returns a refusal, or nothing. Scores are the seconds
-- at which messages were sent.

local replays = KEYS[2]
local id, sent, oldest_needed, capacity = ARGV[2], tonumber(ARGV[3]), ARGV[4], tonumber(ARGV[5])

require_epoch()
if redis.call('ZSCORE', replays, id) then
  return {'duplicate'}
end
local reach = redis.call('HMGET', meta, 'floor', 'forgotten')
if reach[2] and sent <= tonumber(reach[2]) then
  return {'forgotten'}
end
if sent <= tonumber(reach[1]) then
  return {'lost'}
end
prune(replays, '-inf', '(' .. oldest_needed, function(_, dropped)
  if not reach[2] or tonumber(dropped) > tonumber(reach[2]) then
    redis.call('HSET', meta, 'forgotten', dropped)
  end
end)
if redis.call('ZCARD', replays) >= capacity then
  return {'full'}
end
redis.call('ZADD', replays, sent, id)
return {}
