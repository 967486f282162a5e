"""The robustness suite meets its bar, and what it takes for the truth is true."""

import numpy as np
import pytest

import ccopt

from .robustness.crossing import FAMILIES, RUNS, WITHOUT_OPTIMUM
from .robustness.runner import judge, meets_bar, outcomes, table


def test_no_run_is_false_and_nearly_all_are_good(capsys):
    found = list(outcomes(RUNS))
    with capsys.disabled():
        print(f"\n\nRobustness\n\n{table(found)}")
    assert len(found) >= 500
    assert meets_bar(found), "\n".join(str(one) for one in found if one.grade != "good")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_exact_risk_is_that_of_the_restated_rows(family):
    draws = 200_000
    for run in [run for run in RUNS if run.family == family][:6]:
        model, restated, _ = run.build()
        x = 0.8 * model.optimum + 0.2 * model.mean_optimum
        x = np.where(model.integrality, model.optimum, x)
        y = restated.y(x)
        cost = restated.problem.objective.value(y) / restated.money - restated.constant
        assert cost == pytest.approx(model.cost(x), abs=1e-6)
        for exact, chance in zip(model.chances, restated.problem.chance, strict=True):
            xi = chance.scenarios(np.random.default_rng(0), draws)
            values = chance.rows.values(y, xi)
            sizes = np.abs(chance.rows.values(y + 1, xi[:100]) - values[:100]).max(axis=0)
            holds = values <= 1e-9 * sizes * np.all(model.integrality)  # whole numbers may tie
            if model.certain is not None:
                holds = holds[:, :1]
            risk = exact.risk(x)
            assert abs(1 - holds.all(axis=1).mean() - risk) <= 5 * np.sqrt(risk / draws) + 1e-5
        if run.units == "plain":
            assert ccopt.check_derivatives(restated.problem, restated.y(model.safe + 20))


@pytest.mark.parametrize("family", [f for f in FAMILIES if f not in WITHOUT_OPTIMUM])
def test_the_judge_accepts_the_optimum_and_nothing_else(family):
    for run in (run for run in RUNS if run.family == family):
        model = run.build()[0]
        assert model.premium > 0
        assert judge(model, "solved", model.optimum)[0] == "good", run
        assert judge(model, "solved", model.unsafe)[0] == "false", run
        assert judge(model, "locally_infeasible", None)[0] == "false"
        assert all(chance.risk(model.safe) <= chance.alpha for chance in model.chances), run
        assert max(map(model.violation, (model.safe, model.mean_optimum))) < 1e-7, run
