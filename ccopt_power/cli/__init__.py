"""The `ccopt-power` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

from ..exceptions import InputError
from ..parallel import SchedulerLost, WorkerLost
from .outputs import tell
from .parser import build_parser
from .workers import LOST_WORK

_ROW_BYTES = 50  # of a row of a table; a scenario takes at least as much memory
_USUAL_SAMPLES = 100_000  # about what a solve draws to fit and validate by default


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    0: the target is met; 1: it is not; 2: bad input; 3: workers were lost; 130: interrupted.
    """
    flags = None
    try:
        flags = build_parser().parse_args(arguments)
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a name may not fit the console's code page
                stream.reconfigure(errors="replace")
        # The matrices are small, so a second BLAS thread costs more time than it saves.
        if "numpy" not in sys.modules and "OMP_NUM_THREADS" not in os.environ:
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        warn_once = cache(lambda text: tell(f"warning: {text}"))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            status = flags.run(flags)
        sys.stdout.flush()
        return int(status)
    except InputError as error:
        tell(f"error: {error}")
        return 2
    except (SchedulerLost, WorkerLost) as error:
        tell(f"stopped: {error}")
        return LOST_WORK
    except MemoryError:
        tell(f"error: out of memory; {_memory_advice(flags)}")
        return 2
    except KeyboardInterrupt:
        tell("interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _memory_advice(flags: Any) -> str:
    """Name what takes the most memory: the rows of a recorded table, or the scenarios."""
    tables = [getattr(flags, "errors", None)]
    for name in ("forecasts", "actuals", "profile"):
        tables += getattr(flags, name, None) or ()
    sizes = {path: os.path.getsize(path) for path in tables if path and os.path.isfile(path)}
    scenarios = _ROW_BYTES * (getattr(flags, "samples", None) or _USUAL_SAMPLES)
    if max(sizes.values(), default=0) > scenarios:
        return f"{max(sizes, key=sizes.__getitem__)} is too large; give fewer rows or columns"
    return "try fewer --samples"
