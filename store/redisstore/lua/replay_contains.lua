-- Returns something if a message was accepted. It only spares work, so it needs
-- no epoch: replay_add decides.

return {redis.call('ZSCORE', KEYS[2], ARGV[2]) or nil}
