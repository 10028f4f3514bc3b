-- Arguments: the bytes to upload (0 for a GET), and the number of routes to take in turn (0 for the URL as it is).
function init(args)
  local upload, routes = tonumber(args[1]), tonumber(args[2])
  if upload > 0 then
    wrk.method = "POST"
    wrk.body = string.rep("x", upload)
    wrk.headers["Content-Type"] = "application/octet-stream"
  end
  if routes == 0 then return end
  local requests, last = {}, 0
  for route = 1, routes do requests[route] = wrk.format(nil, "/s" .. route .. wrk.path) end
  request = function()
    last = last % routes + 1
    return requests[last]
  end
end

-- Ends wrk's output with one line of JSON.
function done(summary)
  local errors = summary.errors
  io.write(string.format(
    '{"requests":%d,"badStatuses":%d,"socketErrors":%d}\n',
    summary.requests, errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end
