"""A schedule's verdict and notes."""

from collections.abc import Sequence

from ..grid.horizon import Horizon
from ..notes import Note
from ..registry import METHODS
from ..settings import Settings
from .coverage import COVERS
from .dispatch import Dispatch


def verdict(horizon: Horizon, settings: Settings, periods: Sequence[Dispatch]) -> dict[str, str]:
    """The status and the message that the periods' own verdicts add up to."""
    failed = [k for k, period in enumerate(periods) if not period.success]
    if not failed:
        return {"status": "solved", "message": _success(settings, periods)}
    proved = [k for k in failed if periods[k].status == "infeasible"]
    first, others = (proved or failed)[0], len(failed) - 1
    more = f". {others} more period{'s fail' if others > 1 else ' fails'} too" * (others > 0)
    return {
        "status": "infeasible" if proved else "not_found",
        "message": f"in the period {horizon.times[first]}, {periods[first].message}{more}",
    }


def _success(settings: Settings, periods: Sequence[Dispatch]) -> str:
    """The words for success, with the caveats that the periods' own verdicts end on."""
    method, held = METHODS[settings.method], [p.validation for p in periods if p.validation]
    words = "the cheapest schedule, ignoring any errors"
    if method.function and held:
        least = min(found.probability for found in held)
        words = (
            f"in each period on its own, all limits hold together an estimated {least:.2%} of the "
            f"time or more, for a target of {100 * (1 - settings.alpha):.12g}%"
        )
    remarks = dict.fromkeys(c for period in periods for c in period.message.split(". ")[1:])
    covers = [remark for remark in remarks if remark.startswith(COVERS)]
    caveats = [remark for remark in remarks if remark not in covers]
    if len(covers) > 1:
        covers = [f"{COVERS} and outages that differ by period, as each period's verdict says"]
    more = f". {len(caveats) - 2} more such remarks are in the periods' own verdicts"
    return ". ".join([words, *covers, *caveats[:2]]) + more * (len(caveats) > 2)


def tie_notes(horizon: Horizon, settings: Settings) -> tuple[Note, ...]:
    """How each kind of tie was kept."""
    texts = {}
    if horizon.storage.names:
        texts["storage"] = "follows its schedule, and does not balance"
    if horizon.ramps is not None:
        texts["ramp_limits"] = (
            "hold from anywhere in one period's reserve range to anywhere in the next's, and a "
            "unit that is called beyond its range counts as failed"
            if METHODS[settings.method].function
            else "hold between the outputs at zero error only, so no probability covers them"
        )
    if horizon.sums:
        texts["sums"] = "hold for the expected outputs"
    return tuple(Note(topic=topic, text=text) for topic, text in texts.items())
