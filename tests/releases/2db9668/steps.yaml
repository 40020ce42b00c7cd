version: 2
time_unit: s
arrivals: 4/s
stations:
  web: {servers: 4}
  db: {servers: 2, service: {dist: exponential, mean: 0.03}}
variation: steps.trace1.csv
steps:
  - at: web
    name: page
    service: {dist: exponential, mean: 0.015}
    calls:
      - parallel:
          - {at: db, service: {dist: exponential, mean: 0.07}}
          - {name: payment, delay: {dist: exponential, mean: 0.08}}
      - {at: db, name: query, times: 2.5}
      - one_of:
          - {chance: 0.9, delay: {dist: exponential, mean: 0.001}}
          - {chance: 0.1, at: db}
      - async: true
        steps:
          - {at: db}
          - {delay: {dist: exponential, mean: 0.002}}
