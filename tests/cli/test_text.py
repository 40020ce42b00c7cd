"""A long table is laid out by us, and must look as Rich would have it."""

from qnet.cli import text


def test_a_long_table_looks_like_a_short_one(capsys, monkeypatch):
    grid = text.table("station", "model", "wait:\nlog", "\nmodel", left=2)
    for row in range(text._MOST_WRAPPED + 1):
        text.add_row(grid, f"[b]站{row}", "M/M/1", row**2, "-", style="bold" * (row == 3))
    text.console().print(grid)
    ours = capsys.readouterr().out
    monkeypatch.setattr(text, "_MOST_WRAPPED", 10**6)
    text.console().print(grid)
    assert ours == capsys.readouterr().out
