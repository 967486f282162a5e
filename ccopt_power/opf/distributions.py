"""Histograms of a policy's riskiest flows and of its joint margin."""

from typing import Any

from .assess import Assessment
from .exposure import Exposure, Policy


def distributions(
    exposure: Exposure, policy: Policy, assessment: Assessment, seed: int
) -> dict[str, Any]:
    """Plain data for the result file."""
    return {}
