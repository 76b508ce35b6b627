-- Describes the server and the stored epoch, and changes nothing.

local stored = redis.call('HMGET', meta, 'version', 'epoch', 'history', 'position')
return {
  history(), info('memory', 'maxmemory_policy') or '',
  stored[1] or '', stored[2] or '', stored[3] or '', stored[4] or '0',
}
