-- Returns the log's last position, the position reached, and the records that
-- were written after the caller's position.

local issued, revoked, log = KEYS[2], KEYS[3], KEYS[4]
local after, page = ARGV[2], tonumber(ARGV[3])

-- A write that changes nothing. It fails on a server that could not take a
-- revocation, such as a demoted master, whose silence would prove nothing.
redis.call('HDEL', meta, '')
require_epoch()
local last = redis.call('HGET', meta, 'position') or '0'
if tonumber(last) < tonumber(after) then
  error('NEWEPOCH the log has gone back')
end

local found = redis.call('ZRANGEBYSCORE', log, '(' .. after, last, 'WITHSCORES', 'LIMIT', 0, page)
local reply = {last, #found == 2 * page and found[#found] or last}
for i = 1, #found, 2 do
  reply[#reply + 1] = redis.call('HGET', revoked, found[i]) or redis.call('HGET', issued, found[i]) or nil
end
return reply
