"""The picture of the network shows the tables' figures at the right buses."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import ccopt_power as power
from ccopt_power.plots import plot_network
from ccopt_power.report.network_layout import arrange, build_graph, complete_coordinates
from ccopt_power.report.network_view import network_view

SIZE = np.array([600.0, 400.0])


@pytest.fixture(scope="module")
def dispatch():
    return power.solve("demo", power.RelativeErrors(0.05))


def drawn(dispatch):
    ax = plot_network(dispatch, Figure().subplots())
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_riskiest_line_and_the_reserve_are_marked(dispatch):
    ax, lines = drawn(dispatch)
    risk, up = dispatch.branches["overload_probability"], dispatch.generators["reserve_up_mw"]
    worst, places = int(np.argmax(risk)), ax.lines[-4].get_xydata()
    assert ax.texts[0].get_text() == f"branch {worst + 1}: {risk[worst]:.2%}"
    ends = [dispatch.branches[end][worst] - 1 for end in ("from_bus", "to_bus")]
    assert_allclose(lines["may be overloaded"][:2], places[ends])
    marks, unit = ax.collections[0], int(np.argmax(up))
    largest = marks.get_offsets()[marks.get_sizes().argmax()]
    assert_allclose(largest, places[dispatch.generators["bus"][unit] - 1])


def test_a_large_grid_is_cut_to_its_risky_lines(dispatch):
    buses, risk = list(range(1, 401)), [0.0] * 399
    risk[50], risk[300] = 0.01, 0.02
    chain = {"from_bus": buses[:-1], "to_bus": buses[1:], "overload_probability": risk}
    outages = {"status": ["secured", "insecure"], "worst_branch": [200, 100]}
    outages["overload_probability"] = [0.005, 1.0]
    large = replace(dispatch, buses={"bus": buses}, branches=chain, outages=outages)
    view = network_view(large)
    assert_array_equal(view.buses, np.r_[43:59, 192:208, 293:309])
    assert_array_equal(view.branch[view.focus], [300, 50, 199])
    assert {"no rating", "after an outage"} <= set(drawn(large)[1])


def test_islands_and_twin_buses_stand_apart():
    graph = build_graph(np.array([[0, 1], [0, 2], [0, 3], [0, 4], [5, 6]]), 8)
    places = arrange(graph, None, SIZE, together=False)
    assert pdist(places).min() > 20
    assert ((places > 0) & (places < SIZE)).all()


def test_a_bus_without_coordinates_stands_among_its_neighbours():
    graph = build_graph(np.array([[0, 1], [1, 2]]), 3)
    assert_array_equal(
        complete_coordinates(graph, np.array([[0, 0], [np.nan] * 2, [2, 4]]))[1], [1, 2]
    )
    assert complete_coordinates(graph, np.ones((3, 2))) is None


def test_coordinates_last_through_case_and_result_files(tmp_path):
    places = {bus: (float(bus), float(bus % 4)) for bus in range(1, 10)}
    case = replace(power.read_case("demo"), coordinates=places)
    power.write_case(case, power.solve(case, method="nominal"), tmp_path / "a.m")
    power.write_result(power.solve(tmp_path / "a.m", method="nominal"), tmp_path / "a.json")
    assert_array_equal(
        network_view(power.read_result(tmp_path / "a.json")).coordinates, [*places.values()]
    )
