"""Damaged input is either read or refused with InputError, without a warning on the way."""

import contextlib
import io

import numpy as np
import pytest
import scipy.io
from hypothesis import given, strategies as st

from ccopt_power.exceptions import InputError
from ccopt_power.grid.case import Case
from ccopt_power.io import read_case, read_covariance
from tests.power.tables import read_errors

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FRAGMENTS = [
    *(bytes([symbol]) for symbol in b"[]{}();,:'\"%#=+-*/^.e019 \t\n\r\0\xff"),
    *(b"", b"...", b"%{\n", b"Inf", b"NaN", b"1e308", b"end", b"if ", b"mpc.bus", b"[]", b"sqrt("),
]
CONVERSION = "define_constants;\nmpc.bus(:, [PD QD]) = mpc.bus(1:end, [PD, QD]) / 2^3;\n"
TABLES = ("bus", "gen", "branch", "gencost")

edits = st.lists(
    st.tuples(st.integers(0, 5000), st.integers(0, 4), st.sampled_from(FRAGMENTS)),
    min_size=1,
    max_size=3,
)
junk = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=6,
)


def mutate(data, changes):
    for position, removed, fragment in changes:
        position %= len(data)
        data = data[:position] + fragment + data[position + removed :]
    return data


@pytest.fixture(scope="module")
def fields(triangle, save):
    case = read_case(save(triangle))
    return {"baseMVA": 100, **{table: getattr(case, table) for table in TABLES}}


@given(edits)
def test_case_files(triangle, save, changes):
    with contextlib.suppress(InputError):
        assert isinstance(read_case(save(mutate((triangle + CONVERSION).encode(), changes))), Case)


@given(st.integers(0, 5000), st.integers(0, 255))
def test_mat_files(fields, save, position, byte):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"mpc": fields})
    data = mutate(stream.getvalue(), [(position, 1, bytes([byte]))])
    with contextlib.suppress(InputError):
        assert isinstance(read_case(save(data, "triangle.mat")), Case)


@given(st.sampled_from([*TABLES, "baseMVA", "version", "dcline", "bus_name", "order", "A"]), junk)
def test_dicts(fields, key, value):
    with contextlib.suppress(InputError):
        assert isinstance(read_case({**fields, key: value}), Case)


@given(edits)
def test_error_files(save, changes):
    data = b"Wind\ntime;bus 1;2\n00:00;1 200,5;-3\n01:00;0,25;4\n"
    with contextlib.suppress(InputError):
        buses, values = read_errors(save(mutate(data, changes), "errors.csv"))
        assert values.shape[1] == len(set(buses))
        assert np.isfinite(values).all()


@given(edits)
def test_covariance_files(save, changes):
    data = b",1,2\n1,4.25,-1.5\n2,-1.5,9\n"
    with contextlib.suppress(InputError):
        buses, matrix = read_covariance(save(mutate(data, changes), "covariance.csv"))
        assert matrix.shape == (len(buses), len(buses))
        assert np.linalg.eigvalsh(matrix)[0] >= -1e-9 * np.abs(matrix).max()
