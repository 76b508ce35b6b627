-- A token bucket, kept as the microsecond at which it will be full again.
-- Returns how long to wait, or nothing.

local buckets = KEYS[2]
local name, now, per_minute, n, limit = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])

local interval = math.floor(60e6 / per_minute)
local depth = interval * per_minute
local stored = tonumber(redis.call('ZSCORE', buckets, name))
if not stored and n <= 0 then
  return {}
end
local full = math.max(stored or now, now)
-- So late a time predates a clock that was set back. The margin keeps replicas
-- whose clocks differ from refilling the bucket for each other.
if full > now + 2 * depth then
  full = now + depth
  redis.call('ZADD', buckets, full, name)
end
local wait = full + interval - depth - now
if wait > 0 and n >= 0 then
  return {tostring(wait)}
end
if not stored then
  prune(buckets, '-inf', now, function() end)
  if redis.call('ZCARD', buckets) >= limit then
    redis.call('ZPOPMIN', buckets) -- the fullest; forgetting it refuses nobody
  end
end
if n ~= 0 then
  redis.call('ZADD', buckets, full + n * interval, name)
end
return {}
