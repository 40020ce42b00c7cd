version: 2
time_unit: s
stations:
  desk: {servers: 1, service: {dist: exponential, mean: 1.0}}
classes:
  urgent:
    arrivals: {desk: 0.3/s}
    priority: 1
  routine:
    arrivals: {desk: 0.4/s}
    priority: 2
