"""Commitment of a case's units, against costs worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

import ccopt
import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.cli import main
from ccopt_power.formulations import multi_period
from ccopt_power.formulations.status import add_status
from tests.power.schedule_oracle import column
from tests.power.scheduling.test_cases import ERRORS, battery, profile, radial

pd = pytest.importorskip("pandas")


def plant(*units, least, start=0.0, idle=0.0, **line):
    """As `radial`, with minimum outputs, and costs of a start and of standing by."""
    case = radial(*units, **line)
    gen, costs = case.gen.copy(), case.gencost.copy()
    gen[:, col.PMIN], costs[:, col.STARTUP] = least, start
    costs[np.arange(len(gen)), col.COST + costs[:, col.NCOST].astype(int) - 1] = idle
    return replace(case, gen=gen, gencost=costs)


PAIR = plant((100, 10, 0), (100, 30, 0), least=[20, 40], start=[0, 500], idle=[0, 100])


def status(plan):
    assert plan.success, plan.message
    return column(plan, "generators", "committed").T.tolist()


def nominal(case, loads, step="h", **keywords):
    return power.schedule(case, profile=profile(loads, step=step), method="nominal", **keywords)


def units(**columns):
    return pd.DataFrame([{"name": 2} | columns])


def test_a_unit_stops_for_the_night_and_pays_to_start_again():
    plan = nominal(PAIR, [50, 150, 150], commit=True)
    assert status(plan) == [[1, 1, 1], [0, 1, 1]] and (plan.starts, plan.stops) == (1, 1)
    costs = plan.energy_cost, plan.standby_cost, plan.start_cost, plan.expected_cost
    assert costs == pytest.approx([500 + 2 * 2500, 200, 500, 6200])
    table = plan.table()
    assert table["price"] == pytest.approx([10, 30, 30], rel=1e-5)
    assert (table["committed"], table["starts"], table["stops"]) == (
        [1, 2, 2],
        [0, 1, 0],
        [1, 0, 0],
    )


def test_without_commit_the_failure_names_the_hour_and_the_flag():
    message = nominal(PAIR, [150, 50]).message
    assert "2030-01-01T01:00" in message and "minimum output" in message and "--commit" in message


@pytest.mark.parametrize(
    ("step", "rules", "running"),
    [
        ("h", {}, [0, 1, 0, 0, 1]),
        ("h", {"start_cost": 1900}, [0, 1, 1, 1, 1]),
        ("h", {"stop_cost": 1400, "initial_h": -9}, [0, 1, 1, 1, 1]),
        ("h", {"min_up_h": 1.5, "min_down_h": 1, "initial_h": -0.5}, [0, 1, 1, 0, 1]),
        ("30min", {"min_down_h": 1.5, "initial_h": -9, "start_cost": 0}, [0, 1, 1, 1, 1]),
        ("h", {"min_up_h": 3, "initial_h": 0.5}, [1, 1, 1, 0, 1]),
    ],
)
def test_the_table_of_units_rules(step, rules, running):
    table = units(**({"initial_h": -9} | rules))
    assert status(nominal(PAIR, [70, 150, 70, 70, 150], step, units=table))[1] == running


def test_a_unit_that_must_rest_is_named_with_the_hour():
    plan = nominal(PAIR, [70, 150], units=units(min_down_h=4, initial_h=-1))
    assert plan.status == "infeasible"
    assert "01:00, the generators' capacity, short by 50 MW" in plan.message
    assert "keeps generator 2 off then" in plan.message


def test_a_load_between_the_units_ranges_is_named():
    case = plant((50, 10, 0), (100, 30, 0), least=[40, 80])
    plan = nominal(case, [45, 60], commit=True)
    assert plan.status == "infeasible" and "01:00, the generators'" in plan.message


def test_a_slow_unit_starts_at_its_minimum_and_ramps_from_there():
    case = plant((200, 30, 0), (100, 10, 15), least=[0, 40])
    plan = nominal(case, [150] * 3, units=units(initial_h=-5))
    assert column(plan, "generators", "p_mw")[:, 1] == pytest.approx([40, 55, 70], abs=1e-4)


def test_reserve_starts_a_unit_that_the_forecast_does_not_need():
    day = profile([90, 97])
    plan = power.schedule(PAIR, ERRORS, profile=day, units=units(initial_h=-5))
    assert status(plan) == [[1, 1], [0, 1]] and plan.nominal_cost == pytest.approx(1870)
    assert plan.expected_cost == pytest.approx(900 + 570 + 1200 + 600, rel=1e-5)
    assert column(plan, "generators", "participation")[0].tolist() == [1, 0]
    again = power.evaluate(replace(PAIR, bus=loaded(90)), plan.periods[0], ERRORS)
    assert again.validation.probability == pytest.approx(norm.cdf(10 / 4.5), abs=1e-3)


def loaded(mw):
    bus = PAIR.bus.copy()
    bus[1, col.PD] = mw
    return bus


def test_given_factors_are_shared_among_the_units_that_run():
    day = profile([50, 150])
    plan = power.schedule(PAIR, ERRORS, profile=day, commit=True, participation=[1, 3])
    shares = column(plan, "generators", "participation")
    assert status(plan)[1] == [0, 1] and shares == pytest.approx(np.array([[1, 0], [0.25, 0.75]]))


def test_only_a_unit_that_runs_can_make_up_for_a_lost_one():
    case = plant((100, 10, 0), (100, 30, 0), (100, 50, 0), least=10, idle=50)
    plan = power.schedule(case, ERRORS, profile=profile([60, 150]), commit=True, outages="n-1")
    assert status(plan) == [[1, 1], [1, 1], [0, 1]]


def test_storage_does_not_burn_a_minimum_output():
    case = plant((100, 10, 0), (100, 90, 0), least=[60, 0], start=[5000, 0])
    store = battery(2, energy_mwh=1, efficiency_in=0.5, efficiency_out=0.5)
    plan = nominal(case, [80, 50, 80], commit=True, storage=store)
    assert status(plan)[0][1] == 0 and plan.nominal_cost < plan.expected_cost


def test_every_unit_may_be_off():
    store = battery(2, initial_mwh=60)
    plan = nominal(PAIR, [10, 15], commit=True, storage=store)
    assert status(plan) == [[0, 0], [0, 0]] and plan.expected_cost == pytest.approx(0, abs=1e-4)


def test_a_given_commitment_is_taken_or_its_fault_is_named(tmp_path):
    day, path = profile([70, 150, 70]), tmp_path / "status.csv"

    def given(*running, **keywords):
        pd.DataFrame({"time": day["time"], "generator 2": running}).to_csv(path, index=False)
        return power.schedule(PAIR, ERRORS, profile=day, commitment=path, **keywords)

    plan = given(1, 1, 0)
    assert status(plan) == [[1, 1, 1], [1, 1, 0]] and plan.mip_gap is None
    assert "01:00, the generators' capacity" in given(1, 0, 0).message
    too_soon = given(0, 1, 0, units=units(min_up_h=2))
    assert too_soon.status == "infeasible"
    assert "02:00, generator 2 cannot be off: its least time up is 2 periods" in too_soon.message
    long = pd.DataFrame(plan.table("generators"))
    assert status(power.schedule(PAIR, ERRORS, profile=day, commitment=long)) == status(plan)


@pytest.mark.parametrize(
    ("keyword", "text", "cause"),
    [
        ("units", "name,min_up_h\n1,2\n7,1", "line 3: there is no generator 7"),
        ("units", "name,min_up_h\n1,2\n1,1", "line 3: generator 1 is listed a second time"),
        ("units", "name,min_down_h\n1,2\n2,-1", "line 3: the min_down_h of '2' must be zero or"),
        ("units", "name,initial_h\n1,0", "line 2: the initial_h of '1' must be above zero"),
        ("units", "name,start_cost\n1,much", "line 2: .*much"),
        ("units", "name,min_upp_h\n1,2", "did you mean min_up_h"),
        ("units", "name,min_up (min)\n1,120", "cannot tell what 'min_up .min.' holds"),
        (
            "commitment",
            "time,2\n2030-01-01 00:00,0.5\n2030-01-01 01:00,1",
            "line 2: a status must be 0 or 1",
        ),
        ("commitment", "time,2\n2030-01-01 00:00,1", "no row for the period 2030-01-01T01:00"),
        ("commitment", "time,9\n2030-01-01 00:00,1\n2030-01-01 01:00,1", "no generator 9"),
        ("commitment", "time,1,2\n2030-01-01 00:00,1,1\n2030-01-01 01:00,,1", "1 has no status"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(keyword, text, cause, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(power.InputError, match=f"table.csv.*{cause}"):
        nominal(PAIR, [70, 150], **{keyword: path})


@pytest.mark.parametrize("moment", ["gap", "solving the period", "without errors:", "validating"])
def test_an_interruption_gives_the_best_schedule_so_far(moment):
    def interrupt(words):
        if moment in words:
            raise KeyboardInterrupt

    plan = power.schedule(PAIR, ERRORS, profile=profile([50, 150]), commit=True, progress=interrupt)
    assert plan.success and "was interrupted" in plan.message
    assert all(period.validation.probability >= 0.95 for period in plan.periods)


@pytest.mark.parametrize("moment", ["gap", "sharing out", "solving the period"])
def test_so_does_a_time_limit(moment, monkeypatch):
    seen = []

    def expire(words):
        seen.append(words)
        if moment in words and any("gap" in each for each in seen):
            limited = property(lambda clock: -1.0 if clock._seconds < np.inf else np.inf)
            monkeypatch.setattr(ccopt.qp.Deadline, "left", limited)

    options, day = ccopt.Options(time_limit=1e3), profile([50, 150])
    plan = power.schedule(PAIR, ERRORS, profile=day, commit=True, progress=expire, options=options)
    assert plan.success and "time limit" in plan.message
    assert all(period.validation.probability >= 0.95 for period in plan.periods)


def test_the_command_stores_and_reports_a_commitment(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    out, page = tmp_path / "day.json", tmp_path / "day.html"
    morning = ["--first", "2025-01-15T15:00", "--last", "2025-01-15T18:00"]
    inputs = ["demo", "--profile", "demo", "--units", "demo", "--sigma", "0.03", *morning]
    assert main(["schedule", *inputs, "--out", str(out), "--report", str(page)]) == 0
    plan, printed = power.read_schedule(out), capsys.readouterr().out
    assert plan.starts > 0 and plan.start_cost > 0 and plan.mip_gap < 1e-3
    assert "standing by" in printed and printed.strip() == repr(plan)
    assert "When the units run" in page.read_text()


@pytest.mark.parametrize("seed", range(3))
def test_tight_ramps_cost_no_more_than_one_lp_with_its_shares_free(seed):
    rng, hours, eye = np.random.default_rng(seed), 6, np.eye(18)
    most, price, ramp = (
        rng.uniform(180, 260, 3),
        np.sort(rng.uniform(10, 90, 3)),
        rng.uniform(30, 45, 3),
    )
    load = 300 + np.cumsum(rng.uniform(-20, 20, hours))
    reach = np.diag((norm.isf(0.0495 / 2) * 0.05 * load).repeat(3))
    high, low = np.c_[eye, reach], np.c_[eye, -reach]
    direct = linprog(
        np.r_[np.tile(price, hours), np.zeros(18)],
        np.r_[high, -low, high[3:] - low[:-3], high[:-3] - low[3:]],
        np.r_[np.tile(most, hours), np.zeros(18), np.tile(ramp, 2 * hours - 2)],
        np.kron(np.eye(2 * hours), np.ones(3)),
        np.r_[load, np.ones(hours)],
    )
    plan = power.schedule(
        radial(*zip(most, price, ramp, strict=True)), ERRORS, profile=profile(load)
    )
    assert plan.success and plan.premium < 1.02 * (direct.fun - plan.nominal_cost)


def test_a_status_in_another_zone_is_matched_by_its_instants():
    day = profile([70, 150, 70])
    day["time"] = day["time"].dt.tz_localize("Europe/Berlin")
    table = pd.DataFrame({"time": day["time"].dt.tz_convert("UTC"), "2": [0, 1, 1]})
    plan = power.schedule(PAIR, profile=day, commitment=table, method="nominal")
    assert status(plan)[1] == [0, 1, 1]


def test_zero_minimum_only_widens_the_choice():
    case, table = plant((200, 30, 0), (100, 10, 15), least=[0, 40]), units(initial_h=-5)
    kept, eased = (nominal(case, [150] * 3, units=table, zero_minimum=z) for z in (False, True))
    assert eased.expected_cost == pytest.approx(kept.expected_cost)


def test_a_forecast_plant_cannot_be_given_as_off():
    case = replace(power.read_case("demo"), gen_names=("dam", "coal", "gas", "peak", "farm"))
    times, rng = pd.date_range("2025-01-01", periods=480, freq="h"), np.random.default_rng(0)
    told = pd.DataFrame({"time": times, "farm": rng.uniform(40, 80, 480)})
    history = power.History(told, told.assign(farm=told["farm"] + rng.uniform(-9, 9, 480)))
    span = {"first": times[240], "last": times[241], "method": "nominal", "commit": True}
    off = pd.DataFrame({"time": times[240:242], "farm": [1, 0]})
    with pytest.raises(power.InputError, match=r"off in the period 2025-01-11T01:00.*is forecast"):
        power.schedule(case, history, commitment=off, **span)
    plan = power.schedule(case, history, **span)
    own = pd.DataFrame(plan.table("generators"))
    assert status(power.schedule(case, history, commitment=own, **span)) == status(plan)


def test_a_commitment_that_breaks_a_least_time_is_never_solved(monkeypatch):
    def forgetful(model, horizon, weights):
        free = replace(horizon.commitment, least_times=np.ones((2, 2), dtype=int))
        return add_status(model, replace(horizon, commitment=free), weights)

    monkeypatch.setattr(multi_period, "add_status", forgetful)
    plan = nominal(PAIR, [70, 150, 70], units=units(min_up_h=3, initial_h=-9))
    assert plan.status == "not_found" and "generator 2 cannot be off" in plan.message
