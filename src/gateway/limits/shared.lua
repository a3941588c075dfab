-- The sliding window of sliding.rs, over all of one call's rate limits at once.
--
-- KEYS: one hash per limit. ARGV: "take", "look", "add" or "undo"; slices per period; then each limit's
-- calls, period and cost. A hash is a queue from `first` to `last` of entries with a time `t<i>` and a
-- count `n<i>`. Times are in milliseconds, on Redis's clock. Returns {used, spent, wait} per limit.

local mode, slices = ARGV[1], tonumber(ARGV[2])
local clock = redis.call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function entry(key, index)
  local fields = redis.call("HMGET", key, "t" .. index, "n" .. index)
  return tonumber(fields[1]), tonumber(fields[2])
end

local function open(key, period)
  local fields = redis.call("HMGET", key, "first", "last", "total", "slice_ends")
  local window = {
    key = key,
    period = period,
    first = tonumber(fields[1]) or 1,
    last = tonumber(fields[2]) or 0,
    total = tonumber(fields[3]) or 0,
    slice_ends = tonumber(fields[4]) or 0,
  }
  while window.first <= window.last do
    local time, calls = entry(key, window.first)
    if time + period >= now then
      break
    end
    redis.call("HDEL", key, "t" .. window.first, "n" .. window.first)
    window.first, window.total = window.first + 1, window.total - calls
    redis.call("HSET", key, "first", window.first, "total", window.total)
  end
  return window
end

local function wait_for_room(window, limit)
  local left = window.total
  for index = window.first, window.last do
    local time, calls = entry(window.key, index)
    left = left - calls
    if left < limit then
      return math.min(time + window.period + 1 - now, window.period)
    end
  end
  return window.period
end

local function add(window, calls)
  if calls > 0 and (window.first > window.last or now >= window.slice_ends) then
    window.last, window.slice_ends = window.last + 1, now + math.ceil(window.period / slices)
  end
  window.total = window.total + calls
  redis.call("HINCRBY", window.key, "n" .. window.last, calls)
  redis.call("HSET", window.key, "t" .. window.last, now, "last", window.last,
    "total", window.total, "slice_ends", window.slice_ends)
  redis.call("PEXPIRE", window.key, window.period + 1)
end

local windows, replies, refused = {}, {}, false
for index, key in ipairs(KEYS) do
  local limit = tonumber(ARGV[3 * index])
  windows[key] = windows[key] or open(key, tonumber(ARGV[3 * index + 1]))
  windows[key].cost = math.max(windows[key].cost or 0, tonumber(ARGV[3 * index + 2]))
  local spent = windows[key].total >= limit
  refused = refused or spent
  replies[index] = { 0, spent and 1 or 0, wait_for_room(windows[key], limit) }
end
for _, window in pairs(windows) do
  if window.cost > 0 and (mode == "add" or mode == "take" and not refused) then
    add(window, window.cost)
  elseif mode == "undo" and window.cost > 0 and window.total >= window.cost then
    add(window, -window.cost)
  end
end
for index, key in ipairs(KEYS) do
  replies[index][1] = windows[key].total
end
return replies
