"""Each constant that steers the algorithms has one home."""

import ast
import inspect
from collections import Counter

import pytest

import ccopt.constants
import ccopt_power.constants


@pytest.mark.parametrize("module", [ccopt.constants, ccopt_power.constants])
def test_no_constant_replaces_another_of_the_same_name(module):
    nodes = ast.walk(ast.parse(inspect.getsource(module)))
    defined = Counter(
        node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    )
    assert defined and [name for name, count in defined.items() if count > 1] == []
