# Discovered from load_test.csv, a load test.
# By Little's law, users think for 1 s between requests.
# The model's response time is a user's whole cycle, with that time in it.
# The closed model is within 0% of every throughput.
# The scalability law is within 7.5%, with contention 0, coherency 0.000654 and a peak of 20.3/s at 39 users.
# The closed model holds. Do not extend it past about 60 users.
version: 1
time_unit: s
population: 40
stations:
  think: {servers: inf, service: {dist: exponential, mean: 0.999979}}
  cpu: {servers: 1, service: {dist: exponential, mean: 0.05}}
routing:
  think: {cpu: 1.0}
  cpu: {think: 1.0}
