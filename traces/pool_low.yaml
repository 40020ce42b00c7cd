# The worker pool of record_pool.py, with every law taken from the recording pool_low.csv.
version: 1
time_unit: s
arrivals:
  parse: {trace: pool_low.csv, timestamps: arrival, unit: s, where: station=parse}
stations:
  parse:
    service: {trace: pool_low.csv, start: start, end: end, unit: s, where: station=parse}
  convert:
    servers: 3
    service: {trace: pool_low.csv, start: start, end: end, unit: s, where: station=convert}
  check:
    service: {trace: pool_low.csv, start: start, end: end, unit: s, where: station=check}
routing:
  parse:   {convert: 1}
  convert: {check: 1}
  check:   {convert: 0.1374}    # 239 of the 1739 checks sent a case back
