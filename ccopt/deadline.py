"""The one clock of a solve."""

import math
import time
from collections.abc import Callable


class Deadline:
    """A time limit that starts when it is made. A copy in another process ends at the same time.

    Args:
        seconds: The limit, or None for none.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._began = time.perf_counter()
        self._seconds = math.inf if seconds is None else seconds

    @property
    def elapsed(self) -> float:
        """The seconds since it was made."""
        return time.perf_counter() - self._began

    @property
    def left(self) -> float:
        """The seconds that remain: negative once it has passed, and infinite without a limit."""
        return self._seconds - self.elapsed

    @property
    def expired(self) -> bool:
        """Whether it has passed."""
        return self.left <= 0

    def __reduce__(self) -> tuple[Callable[[float], "Deadline"], tuple[float]]:
        return _ending_at, (time.time() + self.left,)


def _ending_at(end: float) -> Deadline:
    """Processes share only the time of day."""
    return Deadline(end - time.time())
