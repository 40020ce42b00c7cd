version: 2
time_unit: min
pools:
  clerks: {servers: {shifts: [{hours: Mon-Sun 0-24, servers: 2}, {hours: Mon-Fri 8-16, servers: 1}]}, cost: 2.0, priorities: false}
stations:
  desk: {servers: {every: 6h, counts: [1, 3, 3, 0], overtime: true}, service: {dist: exponential, mean: 3.0}, patience: {dist: exponential, mean: 20.0}, wrap_up: {dist: exponential, mean: 0.166666666666667}}
  check: {pool: clerks}
  sign: {servers: 2, service: {dist: exponential, mean: 2.0}, capacity: 6, preemptive: true, when_full: block}
classes:
  walk_in:
    arrivals: {desk: {every: 15min, per: h, rates: {trace: every_key.trace1.csv, column: rate}, day_cv: 0.1}}
    priority: 1
    service:
      check: {dist: exponential, mean: 10.0}
    routing:
      desk: {check: 0.3}
      check: {sign: 1.0}
    transit:
      check: {sign: {dist: exponential, mean: 60.0}}
  post:
    arrivals: {check: 0.033333333333333/min}
    priority: 2
    service:
      check: {mean: 6.0, cv2: 0.5}
    backlog: {check: 3}
    routing:
      check: {sign: 0.5}
