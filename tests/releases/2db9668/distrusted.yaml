# Discovered from parallel.csv: 60 cases.
# Columns: case = case, station = station, start = start_s, end = end_s.
# Clock: the wall clock, around the clock.
# Do not trust forecasts from this model: it gives 2 times the response time that its own log measured. Likely causes: steps of one case run in parallel.
version: 1
time_unit: s
arrivals:
  db: 0.0506119/s
stations:
  # 60 visits; servers GUESSED from the most visits at once
  db: {servers: 1, service: {dist: deterministic, mean: 0.1}}
  # 60 visits; servers GUESSED from the most visits at once
  "cache: 1": {servers: 1, service: {dist: deterministic, mean: 0.1}}
routing:
  db: {"cache: 1": 1.0}
