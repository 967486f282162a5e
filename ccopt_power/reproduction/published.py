"""The figures of Tables I and II of Peña-Ordieres, Molzahn, Roald and Wächter.

Triples are the minimum, mean and maximum over ten replications.
"""

from dataclasses import dataclass

Triple = tuple[float, float, float]
SAMPLE_SIZES = (100, 200, 500, 1000)
_INF = float("inf")


@dataclass(frozen=True)
class Published:
    """One of the four settings. `costs`, mean `seconds` and mean `t` follow `SAMPLE_SIZES`."""

    case: str
    zeta: float
    epsilon: float
    nominal_cost: float
    nominal_probability: float
    costs: tuple[Triple, ...]
    seconds: tuple[float, ...]
    t: tuple[float, ...]
    scenario_count: int
    scenario_costs: Triple
    scenario_probability: float
    scenario_seconds: float
    scenario_infeasible: int


SETTINGS = (
    Published(
        "case14_ieee", 0.1, 0.067, 2051.5, 0.939,
        ((2106.2, 2127.8, 2191.5), (2120.1, 2138.4, 2238.2),
         (2104.6, 2117.0, 2128.9), (2105.4, 2115.5, 2128.5)),
        (3.2486, 5.4729, 15.2696, 42.0556),
        (0.017219, 0.0083281, 0.0031875, -0.0017344),
        516, (2461.5, 2489.0, _INF), 0.993, 0.0425, 7,
    ),
    Published(
        "case57_ieee", 0.1, 0.19, 34773, 0.382,
        # The paper prints the mean at N = 500 as 35.358.
        ((35342, 35413, 35508), (35318, 35394, 35471),
         (35327, 35358, 35381), (35307, 35337, 35357)),
        (16.657, 28.405, 44.837, 121.47),
        (0.040375, 0.027172, 0.015625, 0.009938),
        637, (35493, 35625, _INF), 0.995, 0.2776, 1,
    ),
    Published(
        "case118_ieee", 0.01, 0.07, 109791, 0.114,
        ((112346, 112594, 112891), (112231, 112469, 112626),
         (112131, 112231, 112453), (111979, 112038, 112160)),
        (46.460, 84.236, 470.45, 1127.1),
        (0.0075234, 0.0039297, 0.0025156, 0.0047109),
        2998, (112496, 112824, 113118), 0.997, 88.546, 0,
    ),
    Published(
        "case118_ieee", 0.05, 0.19, 109791, 0.057,
        ((116257, 116615, 117183), (116178, 116315, 116670),
         (116092, 116138, 116168), (116074, 116107, 116165)),
        (50.336, 142.75, 867.83, 2172.8),
        (0.064642, 0.051920, 0.032102, 0.020457),
        2998, (118304, 122553, _INF), 0.996, 77.609, 3,
    ),
)  # fmt: skip
