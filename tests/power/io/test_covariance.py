import io

import numpy as np
import pytest

from ccopt_power import GaussianErrors
from ccopt_power.exceptions import InputError
from ccopt_power.io import read_covariance


@pytest.mark.parametrize(
    "text",
    [
        "7,3\n4,-1.5\n-1.5,9",
        ",7,3\n7,4,-1.5\n3,-1.5,9",
        "Covariance in MW²\n\nbus;Bus 7;Bus 3\nBus 3;-1,5;9\nBus 7;4;-1,5",
        ",7,3\n0,4,-1.5\n1,-1.5,9",
        "7,3\n7,4,-1.5\n3,-1.5,9",
        "7,3,Remarks\n4,-1.5,coast\n-1.5,9,",
    ],
)
def test_ways_to_save_the_same_covariance(save, text):
    buses, matrix = read_covariance(save(text, "covariance.csv"))
    assert (buses.tolist(), matrix.tolist()) == ([7, 3], [[4, -1.5], [-1.5, 9]])


@pytest.mark.parametrize("number_format", ["%.0f", "%.2f", "%.4g", "%.6e", "%.12g", "%.18e"])
@pytest.mark.parametrize("size", [4, 60])
def test_a_rounded_singular_matrix_is_accepted(save, number_format, size):
    factor = np.random.default_rng(0).normal(scale=30, size=(size, 2))
    factor[1] = 0
    exact, stream = factor @ factor.T, io.StringIO()
    np.savetxt(stream, exact, number_format, ",", header=",".join(map(str, range(1, size + 1))))
    _, matrix = read_covariance(save(stream.getvalue(), "covariance.csv"))
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_allclose(matrix, exact, atol=1e-3 * exact.max())
    assert np.linalg.eigvalsh(matrix)[0] > -1e-11 * exact.max()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n4,1\n2,9", "line 2: .*not symmetric: buses 1 and 2 have 1 here and 2 on line 3"),
        ("1,2\n1,2\n2,1", "line 2: .*correlation beyond"),
        ("1,2\n100,101\n101,100", "not positive semidefinite"),
        ("1,2,3\n1,-.9,-.9\n-.9,1,-.9\n-.9,-.9,1", "eigenvalue -0.8"),
        ("1,2\n4,0\n0,-9", "line 3: the variance of bus 2 is negative"),
        ("1,2\n4,0", "2 buses and there are 1 rows"),
        ("x1,2\n4.5,0\n0,9", "column 1 is headed 'x1'"),
        ("1,2\n4,\n1,9", "line 2: the cell of bus 2 is empty"),
        (",7,3\n7,4,0\n5,0,9", "line 3: the row label '5'"),
        (",7,3\n7,4,0\n7,0,9", "line 3: the row label '7' appears twice"),
        ("1,2,mean\n4,0,1.5\n0,9,2", "column 3"),
    ],
)
def test_bad_matrices_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_covariance(save(text, "covariance.csv"))


def test_bus_numbers_may_have_exponents(tmp_path):
    path = tmp_path / "c.csv"
    path.write_text("5E+00,1.2e1\n3.65E+01,10\n10,64\n")
    assert list(GaussianErrors(path).buses) == [5, 12]
