"""Read files into tables of text, and tables into samples.

`open_table.py` picks a reader from `formats/` and returns a `Table` (`table.py`). `rows/` selects its rows, `columns/`
and `cells/` convert their text, and `samples/` makes samples of them. `summaries/` reads tables of totals or counts.
`tools/` says what the files of well-known tools mean, in the terms of `conventions/`.
"""
