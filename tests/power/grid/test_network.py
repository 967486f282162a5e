import numpy as np
import pytest

from ccopt_power import InputError, columns as col
from ccopt_power.grid.networks import build_network
from tests.power import grids, oracle
from tests.power.grids import add, branch, bus, mesh, put


def flows(grid, dc_model="matpower"):
    """The flows at the outputs in the generator table; the reference bus makes up the rest."""
    network, gen = build_network(grids.case(grid), dc_model), grid["gen"]
    injection = -network.demand
    np.add.at(injection, network.positions(gen[:, 0]), gen[:, col.PG] * oracle.running(grid))
    return (network.flows(injection) + network.shifted) * network.carries


@pytest.mark.parametrize("name", [*grids.VARIANTS, "case89_pegase", "case300_ieee"])
def test_flows_match_pypower(name):
    grid = grids.VARIANTS[name]() if name in grids.VARIANTS else grids.pglib(name)
    grid["gen"][:, col.PG] = 0.3 * grid["gen"][:, col.PMAX]
    expected = oracle.pypower("rundcpf", grid)["branch"][:, 13]
    assert flows(grid) == pytest.approx(expected, abs=1e-7)


def test_shift_factors_are_the_rows_of_the_flow_map():
    network = build_network(grids.case(put(grids.VARIANTS["tap"](), "branch", 2, col.BR_X, 0)))
    lines = np.array([4, 2, 0])
    assert network.shift_factors(lines) == pytest.approx(network.flows(np.eye(5))[lines], abs=1e-9)


@pytest.mark.parametrize("shift", [0.0, 2.0])
def test_zero_reactance_is_the_limit_of_a_small_one(shift):
    tie, small = (put(mesh(), "branch", 2, [col.BR_X, col.SHIFT], [x, shift]) for x in (0, 1e-8))
    assert flows(tie) == pytest.approx(oracle.pypower("rundcpf", small)["branch"][:, 13], abs=1e-4)


def test_parallel_ties_share_their_flow():
    single = put(mesh(), "branch", 2, col.BR_X, 0)
    expected = flows(single)[2] / 2
    assert flows(add(single, branch=branch(2, 3, 0)))[[2, 6]] == pytest.approx([expected] * 2)


def test_powermodels_uses_the_series_susceptance_without_taps_or_shifts():
    grid, plain = put(mesh(), "branch", 1, [col.BR_R, col.TAP, col.SHIFT], [0.05, 0.9, 3]), mesh()
    resistance, reactance = grid["branch"][:, [col.BR_R, col.BR_X]].T
    plain["branch"][:, col.BR_X] = (resistance**2 + reactance**2) / reactance
    expected = oracle.pypower("rundcpf", plain)["branch"][:, 13]
    assert flows(grid, "powermodels") == pytest.approx(expected)


def test_angle_limits_change_sides_with_a_negative_reactance():
    grid = put(mesh(), "branch", 2, [col.BR_X, col.RATE_A, col.ANGMIN, col.ANGMAX], [-1, 0, -9, 18])
    network = build_network(grids.case(grid))
    assert (network.lower[2], network.upper[2]) == pytest.approx((-10 * np.pi, 5 * np.pi))


def test_unknown_bus_has_no_position():
    network = build_network(grids.case(grids.VARIANTS["odd bus numbers"]()))
    assert network.positions([9001, 41, 3, 99999]).tolist() == [4, 0, -1, -1]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (put(mesh(), "bus", 3, col.BUS_TYPE, 3), "bus row 4.*second reference"),
        (add(mesh(), bus=bus(6), branch=[branch(5, 6, 0.1), branch(5, 6, -0.1)]), "cancel"),
        (put(mesh(), "branch", 1, [col.ANGMIN, col.ANGMAX], [5, -5]), "branch row 2.*ANGMIN"),
    ],
)
def test_unusable_network_is_refused(grid, words):
    with pytest.raises(InputError, match=words):
        build_network(grids.case(grid))
