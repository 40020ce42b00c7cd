# The worker pool of record_pool.py, with every law taken from the recording pool_high.csv.
version: 1
time_unit: s
arrivals:
  parse: {trace: pool_high.csv, timestamps: arrival, unit: s, where: station=parse}
stations:
  parse:
    service: {trace: pool_high.csv, start: start, end: end, unit: s, where: station=parse}
  convert:
    servers: 3
    service: {trace: pool_high.csv, start: start, end: end, unit: s, where: station=convert}
  check:
    service: {trace: pool_high.csv, start: start, end: end, unit: s, where: station=check}
routing:
  parse:   {convert: 1}
  convert: {check: 1}
  check:   {convert: 0.1369}    # 238 of the 1738 checks sent a case back
