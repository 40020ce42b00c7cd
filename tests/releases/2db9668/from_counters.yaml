# Discovered from counters.csv, counters.
# The model has only these resources, so its response times leave out any other delay.
version: 2
time_unit: s
stations:
  cpu: {servers: 1, discipline: ps}
classes:
  search:
    arrivals: 5.69225/s
    service:
      cpu: {dist: exponential, mean: 0.0199729}
    visits: {cpu: 1.0}
  order:
    arrivals: 5.08525/s
    service:
      cpu: {dist: exponential, mean: 0.0400154}
    visits: {cpu: 1.0}
