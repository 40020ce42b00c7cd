# Discovered from report.csv, an interval report.
# 420 jobs come in 4 intervals of 30 min, and take 3 min to handle on average. The model takes those times to be exponential, as Erlang's formulas do.
# The report gives no agents for 4 intervals, so the servers there are a guess. Give servers, or size them.
version: 2
time_unit: s
arrivals:
  queue: {every: 30min, per: h, rates: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 200.0, 280.0, 240.0, 120.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]}
stations:
  # servers GUESSED
  queue: {servers: {every: 30min, counts: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 14, 18, 16, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], overtime: true}, service: {dist: exponential, mean: 180.0}}
