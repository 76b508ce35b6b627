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
local ids = {}
for i = 1, #found, 2 do
  ids[#ids + 1] = found[i]
end
if #ids > 0 then
  local ended, in_force = redis.call('HMGET', revoked, unpack(ids)), redis.call('HMGET', issued, unpack(ids))
  for i = 1, #ids do
    reply[#reply + 1] = ended[i] or in_force[i] or nil
  end
end
return reply
