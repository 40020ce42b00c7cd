# Discovered from events.csv: 120 cases.
# Columns: case = case, station = station, arrival = arrival, start = start, end = end, class = kind.
# Clock: the wall clock, around the clock.
# There are 2 classes. The order of service puts no class before another.
version: 2
time_unit: s
stations:
  # 120 visits; servers estimated from the jobs that queued
  desk: {servers: 1}
classes:
  # 61 cases
  small:
    arrivals: {desk: 0.0450598/s}
    service:
      desk: {dist: weibull, mean: 2.41088, cv2: 1.16602}
  # 59 cases
  large:
    arrivals: {desk: 0.0435824/s}
    service:
      desk: {dist: hypererlang, probs: [0.391318, 0.608682], ks: [1, 2], means: [3.70168, 7.40337]}
