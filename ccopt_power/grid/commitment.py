"""The generators that can be switched on and off, and the rules for that. T counts the periods."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .._types import Array, Indices, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Commitment:
    """The last axis of every array is that of the units. A *status* is 1 or 0: (T, units).

    A unit that is off gives nothing, takes no share, and costs nothing. One that runs keeps the
    limits of its case, and pays the whole of its cost curve.
    """

    rows: Indices
    """In the generator table, ascending."""
    before: Mask
    """Whether each runs before the first period."""
    least_times: Indices
    """The periods for which it runs after a start, and rests after a stop: (2, units)."""
    held: Indices
    """The first periods in which that still keeps it running, or resting: (2, units)."""
    costs: Array
    """Of a start and of a stop: (2, T, units)."""
    start_ramps: Array
    """The most MW by which it may rise, and fall, into a period in which it starts: (2, T, units).
    Infinite for no limit."""
    stop_ramps: Array
    """The same where it stops."""
    given: Array
    """The status that is already decided, or NaN."""

    @classmethod
    def free(cls, rows: Indices, periods: int) -> "Commitment":
        """Units that have run for long, and switch at any time, at no cost."""
        pair = np.zeros((2, periods, len(rows)))
        return cls(
            rows=rows,
            before=np.ones(len(rows), dtype=bool),
            least_times=np.ones((2, len(rows)), dtype=np.intp),
            held=np.zeros((2, len(rows)), dtype=np.intp),
            costs=pair,
            start_ramps=pair + np.inf,
            stop_ramps=pair + np.inf,
            given=pair[0] + np.nan,
        )

    def only(self, kept: Mask | Indices) -> "Commitment":
        """Some of the units."""
        return replace(self, **{f.name: getattr(self, f.name)[..., kept] for f in fields(self)})

    @property
    def decided(self) -> bool:
        """Whether nothing is left to choose."""
        return not np.isnan(self.given).any()

    def bounds(self) -> Array:
        """The least and the most status, by what is given and what went before: (2, T, units)."""
        running, resting = np.arange(len(self.given))[:, None] < self.held[:, None]
        return np.array([np.fmax(running, self.given), np.fmin(~resting, self.given)])

    def switches(self, status: Array) -> Array:
        """Where a unit starts, and where it stops: (2, T, units)."""
        change = np.diff(status, axis=0, prepend=self.before[None])
        return np.array([change, -change]).clip(min=0)

    def conflict(self) -> tuple[int, int, str] | None:
        """A period and a unit for which the given status breaks a least time; and how."""
        least, most = self.bounds()
        for way, period, unit in np.argwhere(self.switches(self.given) > 0).tolist():
            lasting = slice(period, period + self.least_times[way, unit])
            (least, most)[way][lasting, unit] = 1 - way
        for period, unit in np.argwhere(least > most).tolist():
            if np.isnan(wanted := self.given[period, unit]):
                return period, unit, "must both run and rest, by its least times up and down"
            state, word = ("on", "down") if wanted else ("off", "up")
            count = self.least_times[int(wanted), unit]
            return period, unit, f"cannot be {state}: its least time {word} is {count} periods"
        return None

    def ramps_under(self, status: Array, running: Array) -> Array:
        """The limits up and down, from those of a unit that goes on `running`: (2, T, units)."""
        starts, stops = self.switches(status) > 0
        choices = [self.start_ramps, self.stop_ramps, running]
        return np.select([starts, stops, status > 0], choices, np.inf)
