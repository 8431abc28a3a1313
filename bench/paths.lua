-- For wrk. With the arguments PATH FIRST COUNT, the %d in PATH goes through COUNT numbers in a scattered order.

local STRIDE = 7919 -- a prime, so that every number comes once in each round

function init(args)
  if not args[1] then
    return
  end
  local path, first, count, at = args[1], tonumber(args[2]), tonumber(args[3]), 0
  request = function()
    at = (at + STRIDE) % count
    return wrk.format("GET", path:format(first + at))
  end
end

function done(summary, latency)
  local e = summary.errors
  print(('{"requests": %d, "seconds": %f, "errors": %d, "median": %f, "worst": %f}'):format(
    summary.requests, summary.duration / 1e6, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(50) / 1e3, latency.max / 1e3))
end
