"""The files of a reproduction."""

import io
import os
from collections.abc import Sequence

from ..io.files import write_text
from ..records import Table
from ..results.export import write_table
from . import figures
from .experiments import Experiment
from .tables import render


def write_figures(folder: str) -> None:
    """The three figures, as SVG."""
    for name, draw in (
        ("figure1-step", figures.smoothed_step),
        ("figure2-epsilon", figures.example_over_epsilon),
        ("figure3-t", figures.example_over_t),
    ):
        text = io.StringIO()
        draw().savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
        write_text(os.path.join(folder, f"{name}.svg"), text.getvalue())


def write_tables(experiments: Sequence[Experiment], folder: str) -> str:
    """The tables as Markdown, which is also returned, and every run as a row of a CSV file."""
    text = render(experiments)
    write_text(os.path.join(folder, "tables.md"), text)
    runs: Table = {}
    for experiment in experiments:
        table = experiment.batch.table()
        table = {"zeta": [experiment.setting.published.zeta] * len(table["label"]), **table}
        for name, values in table.items():
            runs.setdefault(name, []).extend(values)
    write_table(runs, os.path.join(folder, "runs.csv"))
    return text
