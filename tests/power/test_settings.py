"""A setting outside its declared range is refused by name, with its value."""

import inspect
from decimal import Decimal

import numpy as np
import pytest

import ccopt_power as power


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"alpha": 5},
            "alpha must .* below 1; got 5. It is the allowed probability of failure",
        ),
        ({"alpha": 0.0}, "alpha must be a number of at least 1e-15 and below 1; got 0.0"),
        ({"alpha": "0.05"}, "alpha must be a number .*; got '0.05'"),
        ({"alpha": Decimal("0.05")}, "alpha must be a number .*; got Decimal"),
        ({"emergency_rating": np.array(1.3)}, "got array.*the column A, B or C"),
        ({"t": True}, "t must be a number .*; got True"),
        ({"t": np.True_}, "t must be a number .*; got True"),
        ({"epsilon": np.nan}, "epsilon must be .*; got nan"),
        ({"samples": 500.0}, r"samples must be a whole number \(an int\) .*; got 500.0"),
        ({"samples": np.int64(10**8)}, "samples must .* at most 10,000,000; got 100000000"),
        ({"seed": 2**128 + 1}, "seed must be .* at most"),
        ({"seed": None}, "seed must be a whole number"),
        ({"method": "gausian"}, "unknown method 'gausian'; did you mean 'gaussian'"),
        ({"method": ["cvar"]}, "method must be a name"),
        ({"emergency_rating": "c"}, "unknown emergency rating 'c'. Choose from A, B, C"),
        ({"emergency_rating": 150}, "emergency_rating must be .* at most 100; got 150"),
        ({"emergency_rating": [1]}, "emergency_rating must be a name, or a number"),
        ({"options": {"time_limit": 1}}, "options must be an instance of Options"),
    ],
)
def test_a_bad_setting_is_named_with_its_value(settings, message):
    with pytest.raises(power.InputError, match=message):
        power.Settings(**settings)


def test_numpy_scalars_and_the_ends_of_a_range_are_kept_as_given():
    given = {"alpha": np.float32(0.25), "samples": np.int32(10), "seed": 2**128, "t": 1}
    settings = power.Settings(**given, method=np.str_("paper"))
    assert all(getattr(settings, name) is value for name, value in given.items())


def test_help_shows_a_setting_by_its_plain_type():
    assert "alpha: float = 0.05" in str(inspect.signature(power.solve))
