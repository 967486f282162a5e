"""The verdict says what it covers, and what a correlation would do to it."""

import pytest

import ccopt_power as power
from ccopt_power.cli import main

from .. import grids, oracle, outage_oracle


@pytest.mark.parametrize(
    ("outages", "words"),
    [
        (None, "no outages."),
        ([1, 2], "2 outages of branches, but no loss of a generator."),
        ([1, 2, "generator 4"], "3 outages (2 of branches, 1 of generators)."),
    ],
)
def test_it_has_a_line_of_its_own(outages, words):
    found = power.solve(grids.case(outage_oracle.grid()), method="nominal", outages=outages)
    assert str(found).splitlines()[2] == f"This covers the lossless DC model and {words}"


def test_it_names_what_is_left_out():
    tables = grids.add(outage_oracle.grid(), bus=grids.bus(7, 12.5, 4))
    message = power.solve(grids.case(tables), method="nominal", outages="all").message
    assert "not cover the 1 of the 9 outages that would split an island" in message
    assert "12.5 MW of load is cut off" in message


def test_the_probability_at_the_usual_correlation():
    found = power.solve(grids.case(grids.mesh()), power.RelativeErrors(0.05))
    (data,) = (note.data for note in found.modelled if note.topic == "correlation")
    draws = oracle.relative_errors(grids.mesh(), 0.05, 0.3, 100_000)
    expected = oracle.probability(grids.mesh(), found, *draws)
    assert data == {"correlation": 0.3, "probability": pytest.approx(expected, abs=0.005)}


@pytest.mark.parametrize(
    "command",
    [["solve", "demo"], ["schedule", "demo", "--profile", "demo", "--last", "2025-01-15T01:00"]],
)
@pytest.mark.parametrize("stated", [[], ["--correlation", "0"]])
def test_the_summary_gives_it_unless_one_was_stated(command, stated, capsys):
    assert main([*command, "--sigma", "0.03", *stated]) == 0
    printed = capsys.readouterr().out
    assert ("at a correlation of 0.3" in printed) == (not stated)
    assert "\nThis covers the lossless DC model and no outages.\n" in printed
