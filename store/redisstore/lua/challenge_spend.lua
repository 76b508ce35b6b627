-- Removes a challenge, and returns something if it was live.

local expires = redis.call('ZSCORE', expiry, token .. nonce)
if not expires then
  return {}
end
remove(token .. nonce, expires)
return {tonumber(expires) > now and 'spent' or nil}
