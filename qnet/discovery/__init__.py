"""Building a model from an event log, spans or totals, and checking it against its source.

A log is read into visits (`logs/`), its opening hours are found (`calendar/`), it is measured (`measuring/`), and a
model is drafted from that (`building/`) and compared with the log (`checking/`). Tables of totals take a path of their
own (`totals/`).
"""
