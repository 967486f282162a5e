"""The report is one self-contained page for every kind of result."""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.batch.trials import Trial
from tests.power import grids

FIXTURES = Path(__file__).parent.parent / "fixtures"
ERRORS = power.RelativeErrors(0.05)
TABLES = ["Generators", "Branches", "Buses"]
NAME = '<script>alert(1)</script><g id="x"> $\\nope{$ & 東京'


class Page(HTMLParser):
    """A written report, checked to refer to nothing outside itself."""

    def __init__(self, result, folder):
        super().__init__()
        power.write_report(result, folder / "r.html")
        self.source = (folder / "r.html").read_text(encoding="utf-8")
        self.tags, self.ids, self.texts = [], [], []
        self.feed(self.source)
        self.headings = re.findall("<h2>(.*?)</h2>", self.source)
        self.text = " ".join(self.texts)
        assert not {"script", "link", "img", "a", "iframe"} & set(self.tags)
        assert "://" not in self.source
        assert len(set(self.ids)) == len(self.ids)
        assert set(re.findall(r'(?:href="|url\()#?([^")]*)', self.source)) <= set(self.ids)
        assert not re.search(r"\b(nan|inf|None)\b", self.text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.ids += [value for name, value in attrs if name == "id"]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def dispatch():
    return power.solve("demo", ERRORS)


def brief(dispatch):
    """The dispatch with one flow, which is quicker to draw."""
    flows = dispatch.distributions["flows"][:1]
    return replace(dispatch, distributions=dispatch.distributions | {"flows": flows})


def test_the_verdict_comes_first_and_the_tables_last(dispatch, tmp_path):
    page = Page(dispatch, tmp_path)
    assert page.headings == [
        "What was modelled",
        "Network",
        "Dispatch and reserve",
        "Limits most likely to be exceeded",
        "Riskiest lines",
        "Joint margin",
        "Convergence",
        *TABLES,
    ]
    assert page.source.index('"good">Solved: ') < page.source.index("<dl>")
    assert "Branch 6: overloaded" in page.text


def test_a_stored_result_gives_the_same_bytes_in_any_style(dispatch, tmp_path):
    first = Page(replace(brief(dispatch), history=()), tmp_path)
    power.write_result(brief(dispatch), tmp_path / "r.json")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        again = Page(power.read_result(tmp_path / "r.json"), tmp_path)
        assert matplotlib.rcParams["font.size"] == 30
    assert again.source == first.source


def test_nominal_without_errors_or_limits(tmp_path):
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0)
    grids.put(grid, "gen", 0, [col.PMIN, col.PMAX], [-np.inf, np.inf])
    page = Page(power.solve(grids.case(grid), method="nominal"), tmp_path)
    assert page.headings == ["What was modelled", "Network", "Dispatch and reserve", *TABLES]
    assert '"plain">Solved' in page.source


def test_infeasible(tmp_path):
    page = Page(power.solve("demo", power.RelativeErrors(2.0)), tmp_path)
    assert page.headings == ["What was modelled", "Generators"]
    assert '"bad">Infeasible' in page.source


def test_a_missed_target_with_recorded_errors_and_a_negative_factor(dispatch, tmp_path):
    record = power.RecordedErrors(np.random.default_rng(0).laplace(0, 30, (500, 2)), buses=[5, 7])
    table = dispatch.generators | {"participation": [0, -0.25, 0, 1.25, 0]}
    judged = power.evaluate("demo", replace(dispatch, generators=table), record)
    page = Page(brief(judged), tmp_path)
    assert '"bad">Target not met' in page.source
    assert "best attempt" in page.text
    assert "-0.2500" in page.texts


def test_a_file_with_only_the_required_fields(tmp_path):
    units = [{"bus": 1, "p_mw": 0, "participation": 1}]
    document = {"format_version": 1, "status": "solved", "generators": units}
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert "Generators" in Page(power.read_result(tmp_path / "r.json"), tmp_path).headings


@pytest.mark.filterwarnings("error:Glyph")
def test_names_stay_text(dispatch, tmp_path):
    tables = {name: getattr(dispatch, name) for name in ("generators", "branches", "buses")}
    named = {k: t | {"name": [NAME] * len(next(iter(t.values())))} for k, t in tables.items()}
    risks = (replace(dispatch.risks[0], name=NAME),)
    hostile = replace(brief(dispatch), case=NAME, message=NAME, risks=risks, **named)
    assert Page(hostile, tmp_path).texts.count(NAME) == 5 + 11 + 9 + 2
    trials = (Trial(label=NAME, dispatch=hostile), Trial(label="b", dispatch=None, error=NAME))
    assert NAME in Page(power.Batch(kind="methods", trials=trials, planned=2), tmp_path).texts


def test_unprintable_characters_become_spaces(tmp_path):
    trials = (Trial(label="a\0b\udcfcc", dispatch=None, error="broke"),)
    assert "a b c" in Page(power.Batch(kind="sweep", trials=trials, planned=1), tmp_path).texts


@pytest.mark.slow
def test_names_stay_text_in_a_schedule_and_a_backtest(tmp_path):
    plan = power.read_schedule(FIXTURES / "schedule-v1.json")
    periods = [replace(p, generators=p.generators | {"name": [NAME] * 5}) for p in plan.periods]
    page = Page(replace(plan, case=NAME, periods=tuple(periods)), tmp_path)
    assert NAME in page.texts and f"{NAME}, 2 periods" in page.text
    assert page.headings[1:6] == ["Dispatch", "Reserve", "Stored energy", "Prices", "Risk"]
    backtest = replace(power.read_backtest(FIXTURES / "backtest-v1.json"), case=NAME)
    assert f"Backtest of {NAME}" in Page(backtest, tmp_path).texts


def test_long_tables_are_cut_with_a_count_and_keep_the_extremes(dispatch, tmp_path):
    buses = {"bus": list(range(3000)), "price": np.roll(np.arange(3000.0), 1500).tolist()}
    branches = {name: column[:1] * 4000 + column for name, column in dispatch.branches.items()}
    page = Page(replace(dispatch, buses=buses, branches=branches, distributions={}), tmp_path)
    assert "200 of 3,000 rows" in page.text
    assert "200 of 4,011 rows" in page.text
    assert {"2,999.00", "0.00", "258.5"} < set(page.texts)
    assert page.tags.count("tr") < 420


@pytest.mark.parametrize("kind", ["methods", "backends", "sweep"])
def test_a_batch_has_its_table_notes_and_frontier(kind, dispatch, tmp_path):
    trials = (Trial(label="a", dispatch=dispatch), Trial(label="b", dispatch=None, error="broke"))
    page = Page(power.Batch(kind=kind, trials=trials, planned=3), tmp_path)
    assert page.headings == ["Cost–risk frontier"]
    assert all(part in page.text for part in ("1 of 3 solved", "b: broke.", "Unfinished"))
    for few in (trials[1:], ()):
        assert not Page(power.Batch(kind=kind, trials=few, planned=3), tmp_path).headings


def test_bad_input(tmp_path):
    with pytest.raises(power.InputError, match="needs a Dispatch or a Batch"):
        power.write_report("result.json", tmp_path / "r.html")
    with pytest.raises(power.InputError, match="no such folder"):
        power.write_report(power.Batch(kind="sweep", trials=(), planned=1), tmp_path / "a" / "r")
