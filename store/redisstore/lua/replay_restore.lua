-- Puts back accepted messages, each as its second and its ID.

redis.call('ZADD', KEYS[2], unpack(ARGV, 2))
return {}
