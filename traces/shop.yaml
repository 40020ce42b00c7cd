# A synthetic web shop. make_shop.py writes its two traces.
version: 1
time_unit: s
arrivals:
  web: 40/s
stations:
  web:     {servers: 3, service: {trace: web.csv, column: elapsed_ms, unit: ms}}
  app:     {servers: 2, service: {mean: 20ms, cv2: 0.8}}
  cache:   {service: 2ms}
  db:      {service: {trace: db.csv, column: query_ms, unit: ms}}
  payment: {servers: 2, service: {dist: lognormal, mean: 250ms, cv2: 0.5}}
routing:                                    # what a row leaves short of 1 exits
  web:   {app: 0.9}                         # the rest are static pages
  app:   {cache: 0.5, db: 0.4, payment: 0.05}
  cache: {db: 0.4}                          # misses
  db:    {app: 0.25}                        # some requests need another round
