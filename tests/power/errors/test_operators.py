"""The manual's recipes, each on made-up numbers over the night on which the clocks go back."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power
from ccopt_power.cli import inputs, main
from ccopt_power.cli.parser import build_parser

PAGE = (Path(__file__).parents[3] / "docs" / "operators.md").read_text(encoding="utf-8")
SECTIONS = {text.split(":")[0]: text for text in PAGE.split("\n## ")[1:]}


def made_up(zone, minutes, level):
    """Five days: their starts and ends, and the forecasts and actuals of three sites."""
    first = "2024-11-01" if zone.startswith("America") else "2024-10-25"
    count, rng = 5 * 1440 // minutes, np.random.default_rng(0)
    starts = pd.date_range(first, periods=count, freq=f"{minutes}min", tz=zone)
    forecast = (level * rng.uniform(0.8, 1.2, (count, 3))).round()
    actual = forecast + rng.integers(-9, 10, forecast.shape)
    return starts, starts + pd.Timedelta(minutes=minutes), forecast, actual


def entsoe():
    starts, ends, f, a = made_up("Europe/Berlin", 15, 500)
    rows = [
        f'"{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}","{p:.0f}","{q:.0f}"'
        for t, e, p, q in zip(starts, ends, f[:, 0], a[:, 0], strict=True)
    ]
    return {"load.csv": rows}, starts, f[:, :1], a[:, :1]


def elia():
    starts, _, f, a = made_up("Europe/Brussels", 15, 50)
    rows = [
        f"{t.isoformat()};PT15M;{name};{a[i, k]};{a[i, k] + 1};{f[i, k]};120.0"
        for i, t in reversed(list(enumerate(starts)))
        for k, name in enumerate(("Namur", "Limburg", "Belgium"))
    ]
    return {"solar.csv": rows}, starts, f[:, :2], a[:, :2]


def caiso():
    starts, ends, f, a = made_up("America/Los_Angeles", 60, 50)
    gmt = [f"{t:%Y-%m-%dT%H:%M:%S}-00:00" for t in starts.union(ends).tz_convert("UTC")]
    files = {
        file: [
            f"{t:%Y-%m-%d},{25 if t.fold else t.hour + 1},0,{gmt[i]},{gmt[i + 1]},{site},"
            f"{values[i, k]},{run},{k + 1}"
            for k, site in enumerate(("NP15,Wind", "SP15,Wind", "NP15,Solar"))
            for i, t in enumerate(starts)
        ]
        for file, values, run in (("dam.csv", f, "DAM"), ("actual.csv", a, "ACTUAL"))
    }
    return files, starts, f[:, :2], a[:, :2]


def nyiso():
    starts, _, f, a = made_up("America/New_York", 60, 300)
    wide = [
        f'"{t:%m/%d/%Y %H:%M}",' + ",".join(f"{mw:.0f}" for mw in (*row, row.sum()))
        for t, row in zip(starts, f, strict=True)
    ]
    readings = [(i, 300 * part, part - 5.5) for i in range(len(starts)) for part in range(12)]
    readings += [(3, 454, 80.0), (3, 580, 80.0), (70, 17, 80.0)]
    long = [
        f'"{starts[i] + pd.Timedelta(seconds=after):%m/%d/%Y %H:%M:%S","%Z}","{name}",{61757 + k},'
        f"{a[i, k] + more}"
        for i, after, more in sorted(readings)
        for k, name in enumerate(("CAPITL", "N.Y.C.", "WEST"))
    ]
    return {"isolf.csv": wide, "pal.csv": long}, starts, f[:, :2], a[:, :2]


def aemo():
    starts, ends, f, a = made_up("Australia/Brisbane", 30, 500)
    files = {"forecast.csv": [], "actual.csv": []}
    for i, end in enumerate(ends):
        for k, region in enumerate(("SA1", "VIC1")):
            when = f'{region},"{end:%Y/%m/%d %H:%M:%S}"'
            files["forecast.csv"].append(
                f"D,OPERATIONAL_DEMAND,FORECAST,1,{when},{f[i, k] + 28:.0f},{f[i, k]:.0f},"
                '"2024/10/24 16:00:00"'
            )
            files["actual.csv"].append(
                f'D,OPERATIONAL_DEMAND,ACTUAL,3,{when},{a[i, k]:.0f},"{end:%Y/%m/%d %H:%M}:02"'
            )
    files = {file: [*rows, 'C,"END OF REPORT",483'] for file, rows in files.items()}
    return files, starts, f[:, :1], a[:, :1]


def eia():
    starts, ends, f, a = made_up("America/New_York", 60, 500)
    f[:, 1], a[:, 1] = 40 * f[:, 1], 40 * a[:, 1]

    def stamp(t):
        return f"{t:%m/%d/%Y} {t.hour % 12 or 12}:00:00 {t:%p}"

    rows = [
        f'"{name}","{t:%m/%d/%Y}","{t.hour + 1}","{stamp(end)}","{stamp(end.tz_convert("UTC"))}",'
        f'"{f[i, k]:,.0f}","{a[i, k]:,.0f}","470","FLA"'
        for k, name in enumerate(("TAL", "FPL"))
        for i, (t, end) in enumerate(zip(starts, ends, strict=True))
    ]
    return {"balance.csv": rows}, starts, f[:, :1], a[:, :1]


LAYOUTS = {
    "ENTSO-E": entsoe,
    "Elia": elia,
    "CAISO": caiso,
    "NYISO": nyiso,
    "AEMO": aemo,
    "EIA": eia,
}


def shape(row):
    return re.sub(r"[-+]?[0-9]+", "9", row)


@pytest.fixture(params=SECTIONS)
def recipe(request, tmp_path, monkeypatch):
    """Writes the files under the page's headers. Returns its command, and what is in them."""
    monkeypatch.chdir(tmp_path)
    text = SECTIONS[request.param]
    shown = {
        file: block.splitlines()
        for file, block in re.findall(r"`(\S+)`\n\n```text\n(.*?)```", text, re.DOTALL)
    }
    files, *truth = LAYOUTS[request.param]()
    Path("sites.csv").write_text("\n".join(shown["sites.csv"]))
    for file, rows in files.items():
        *header, example = shown.get(file) or shown[next(iter(files))]
        assert file not in shown or shape(example) == shape(rows[0])
        Path(file).write_text("\n".join([*header, *rows]) + "\n")
    command = re.search(r"```sh\nccopt-power (.*?)```", text, re.DOTALL)[1]
    return shlex.split(command.replace("\\\n", " ")), *truth


def test_each_recipe_reads_every_period_and_value(recipe):
    command, starts, forecast, actual = recipe
    history = inputs.read_history(build_parser().parse_args(command))._on(power.read_case("demo"))
    record = history._record
    assert record.starts.tolist() == starts.tz_convert(None).to_pydatetime().tolist()
    np.testing.assert_allclose(record.forecast, forecast)
    np.testing.assert_allclose(record.actual, actual)
    assert len(history._sites(power.read_case("demo"))) == forecast.shape[1]


@pytest.mark.slow
def test_each_recipe_solves(recipe, capsys):
    assert main([*recipe[0], "--alpha", "0.3"]) == 0, capsys.readouterr()
