-- Returns a value, or nothing.

require_epoch()
return {redis.call('HGET', KEYS[2], ARGV[2]) or nil}
