import re

import numpy as np
import pytest

from ccopt_power.exceptions import InputError
from ccopt_power.io.matlab import arithmetic, read_fields

VALUES = [
    ("50/3", [[50 / 3]]),
    ("135/sqrt(4)", [[67.5]]),
    ("[1 -2]", [[1, -2]]),
    ("[1 - 2]", [[-1]]),
    ("[1-2, 3- 1 +4]", [[-1, 2, 4]]),
    ("[1 (2 -3)]", [[1, -1]]),
    ("[2 * -3 4 / 2]", [[-6, 2]]),
    ("-2^2", [[-4]]),
    ("2^-1^2", [[0.25]]),
    ("2^3^2", [[64]]),
    ("8/2/2 - 1 - 1", [[0]]),
    ("1./[2 4]", [[0.5, 0.25]]),
    ("[1. .5 1e3 1D-2 +2]", [[1, 0.5, 1000, 0.01, 2]]),
    ("[Inf -inf NaN 1/0]", [[np.inf, -np.inf, np.nan, np.inf]]),
    ("[1, 2,; 3 4\n\n 5 6;]", [[1, 2], [3, 4], [5, 6]]),
    ("[1 ... it's 9 ]\n -2]", [[1, -2]]),
    ("[1 2 % 9 ]\n%{\n8 8\n %{\n%}\n7 7\n%}\n3 4]", [[1, 2], [3, 4]]),
    ("[1 ...\n % 9 ...\n 2]", [[1, 2]]),
    ("[1 2]' % it's a column", [[1], [2]]),
    ("[[1; 2] zeros(2, 1); 3 4]", [[1, 0], [2, 0], [3, 4]]),
    ("[1:2 7:-3:1]", [[1, 2, 7, 4, 1]]),
    ("[1 -2; 3 +4\n\n Inf -1e1;]", [[1, -2], [3, 4], [np.inf, -10]]),
    ("[1 - 2\n3 + 4]", [[-1], [7]]),
    ("[1-2 5\n3+4 6]", [[-1, 5], [7, 6]]),
    ("[1; 2]", [[1], [2]]),
    ("[]", np.empty((0, 0))),
]


@pytest.mark.parametrize(("code", "expected"), VALUES)
def test_expressions_follow_matlab(code, expected):
    fields, _ = read_fields(f"mpc.x = {code}", "f.m")
    np.testing.assert_array_equal(fields["x"], np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mpc.x(:, [1, 3]) = mpc.x(:, [3 1]) / 1e1;", [[0.3, 2, 0.1], [0.6, 5, 0.4]]),
        ("k = mpc.x(2, end); mpc.x(1, 2:end) = k", [[1, 6, 6], [4, 5, 6]]),
        ("old = mpc.x; old(1, 1) = 9;", [[1, 2, 3], [4, 5, 6]]),
        ("define_constants\nmpc.x(:, PD) = [8 9]", [[1, 2, 8], [4, 5, 9]]),
        ("[~, PMAX] = idx_gen; mpc.x(1, PMAX) = 0", [[1, 0, 3], [4, 5, 6]]),
        ("k = 0;\nif k\n mpc.x(end, :) = f('end');\nend", [[1, 2, 3], [4, 5, 6]]),
        ("if 1, mpc.x = 7; end\nend", [[7]]),
        ("return\nmpc.x = 7", [[1, 2, 3], [4, 5, 6]]),
        ("%{ only a line\nmpc.x = 7", [[7]]),
    ],
)
def test_statements_follow_matlab(code, expected):
    fields, _ = read_fields(f"function mpc = f()\nmpc.x = [1 2 3; 4 5 6];\n{code}", "f.m")
    np.testing.assert_array_equal(fields["x"], expected)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load(...) is not evaluated"),
        ("disp('hello')", "cannot evaluate"),
        ("for k = 1:2", "cannot evaluate 'for k = 1:2'"),
        ("if 0, y = 1; else, mpc.x = 2; end", "cannot evaluate 'else"),
        ("if 0, y = 1;", "has no 'end'"),
        ("if 0 == 0, mpc.x = 2; end", "cannot evaluate 'if 0 == 0"),
        ("end; mpc.x = 2", "cannot evaluate"),
        ("mpc.x(:, PD) = 0;", "'PD' is not a number"),
        ("mpc.x(3, 1) = 0;", "there is no row 3"),
        ("mpc.x(3) = 0;", "(rows, columns)"),
        ("mpc.x(1, :) = [];", "deleting rows"),
        ("mpc.x(:, :) = [1 2];", "cannot assign 1x2 values to 2x2"),
        ("mpc.x += 1;", "cannot evaluate"),
        ("mpc.x = mpc.x * mpc.x;", "on matrices"),
        ("mpc = 3;", "whole struct"),
        ("y = sqrt(-1);", "not a real number"),
        ("y = [1 2i];", "found 'i];'"),
        ("y = [1.5.2];", "found '.2];'"),
        ("y = --1;", "doubled sign"),
        ("y = {{1}};", "inside a cell array"),
        ("y = [1,,2];", "expected a value"),
        ("y = [1 'a'];", "where numbers are needed"),
        ("y = [1 2; 3 4; 5];", "this row has 1 values"),
        ("y = [1 2\nmpc.z = [3 4];", "no closing ']'"),
        ("%{\ny = 1;", "never closed"),
        ("y = " + "(" * 500 + "1" + ")" * 500, "limit of 32"),
        ("y = " + "[" * 500, "limit of 32"),
        ("y = zeros(1e6, 1e6);", "computed numbers"),
        ("y = 1:1e15;", "computed numbers"),
    ],
)
def test_other_code_is_refused_by_its_line(code, cause):
    with pytest.raises(InputError, match=f"^f.m, line 3: .*{re.escape(cause)}"):
        read_fields(f"mpc.x = [1 ...\n2; 3 4];\n{code}\n", "f.m")


def test_operands_are_limited_but_plain_rows_are_not(monkeypatch):
    monkeypatch.setattr(arithmetic, "MAX_OPERANDS", 100)
    read_fields("mpc.x = [" + "1 -2.5e3 Inf;" * 200 + "]", "f.m")
    with pytest.raises(InputError, match="limit of 100 operands"):
        read_fields("mpc.x = 1" + "+1" * 200, "f.m")
