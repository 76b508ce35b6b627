-- Begins an epoch in place of the caller's, unless another replica just has.

local issued = KEYS[2]
local expected_history, epoch, version, floor, vouched = ARGV[2], ARGV[3], ARGV[4], ARGV[5], ARGV[6] == '1'

if history() ~= expected_history or (redis.call('HGET', meta, 'epoch') or '') ~= callers_epoch then
  error('NEWEPOCH another epoch has begun')
end
-- The other keys hold sessions and challenges, which may have been answered
-- since this data was saved.
redis.call('UNLINK', unpack(KEYS, 3))
if not vouched then
  redis.call('UNLINK', issued)
end
redis.call('HSET', meta, 'version', version, 'epoch', epoch, 'history', expected_history, 'floor', floor)
return {}
