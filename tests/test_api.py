import dataclasses
import re
from pathlib import Path

import pytest

import ccopt
import ccopt_power

PAGE = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
MODULES = [ccopt, ccopt.baselines, ccopt.qp, ccopt.quantile, ccopt.strategies, ccopt.tuning]


@pytest.mark.parametrize("module", [*MODULES, ccopt_power], ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}`" in PAGE


def test_the_options_table_is_complete():
    table = PAGE.split("### `Options`")[1].split("## ")[0]
    first_column = " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE))
    fields = {field.name for field in dataclasses.fields(ccopt.Options)}
    assert set(re.findall(r"`(\w+)`", first_column)) == fields
