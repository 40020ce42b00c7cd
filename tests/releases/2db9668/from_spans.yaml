# Discovered from spans.csv: 60 cases.
# Columns: span = span_id, parent = parent_id, case = trace_id, station = service, start = start, end = end.
# Clock: the wall clock, around the clock.
# Each kind of request is a class with its calls: home.
version: 2
time_unit: s
stations:
  # 60 visits; servers as given
  db: {servers: 2, service: {dist: hypererlang, probs: [0.146485, 0.853515], ks: [1, 2], means: [0.0278084, 0.0556169]}}
  # 60 visits; servers as given
  web: {servers: 4, service: {dist: hypererlang, probs: [0.720651, 0.279349], ks: [1, 2], means: [0.0189953, 0.0379907]}}
classes:
  # 60 cases
  home:
    arrivals: 1.18887/s
    # Each job takes a row here, whose figures scale the means below.
    variation: from_spans.trace1.csv
    steps:
      - at: web
        name: web home
        service: {dist: deterministic, mean: 0.0243017}
        calls:
          - {at: db, name: db query, service: {dist: deterministic, mean: 0.0515433}}
