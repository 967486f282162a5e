"""Collects each benchmark's figures, and prints them as tables after the run."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from ccopt_power.results.text_table import markdown

_TABLES = pytest.StashKey[dict]()


@pytest.fixture
def note(request, benchmark):
    """`note(table, column=value, ...)` adds a row to a table, and to the benchmark's record."""

    def add(table, **row):
        request.config.stash.setdefault(_TABLES, {}).setdefault(table, []).append(row)
        benchmark.extra_info.setdefault("rows", []).append(row)

    return add


def pytest_terminal_summary(terminalreporter, config):
    for title, rows in config.stash.get(_TABLES, {}).items():
        names = list(dict.fromkeys(name for row in rows for name in row))
        cells = [[_text(name, row.get(name)) for name in names] for row in rows]
        headings = [name.replace("_", " ") for name in names]
        terminalreporter.write(f"\n{title}\n\n{markdown([headings, *cells])}\n")


def _text(name, value):
    if not isinstance(value, float):
        return "-" if value is None else f"{value:,}" if isinstance(value, int) else value
    if name == "probability":
        return f"{value:.4f}"
    return (
        f"{value:,.1f}"
        if "cost" in name or name == "premium"
        else f"{value:,.0f}"
        if value >= 100
        else f"{value:.2f}"
    )
