"""The `ccopt-power` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

from ..exceptions import InputError
from ..parallel import SchedulerLost, WorkerLost
from .parser import build_parser
from .workers import LOST_WORK

_ROW_BYTES, _USUAL_SAMPLES = 50, 100_000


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
        warn_once = cache(lambda text: print(f"ccopt-power: warning: {text}", file=sys.stderr))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            status = flags.run(flags)
        sys.stdout.flush()
        return int(status)
    except InputError as error:
        print(f"ccopt-power: error: {error}", file=sys.stderr)
        return 2
    except (SchedulerLost, WorkerLost) as error:
        print(f"ccopt-power: stopped: {error}", file=sys.stderr)
        return LOST_WORK
    except MemoryError:
        print(f"ccopt-power: error: out of memory; {_memory_advice(flags)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ccopt-power: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _memory_advice(flags: Any) -> str:
    """Name what the run holds most of: the rows of a recorded table, or the scenarios."""
    tables = [getattr(flags, "errors", None)]
    for name in ("forecasts", "actuals", "profile"):
        tables += getattr(flags, name, None) or ()
    sizes = {path: os.path.getsize(path) for path in tables if path and os.path.isfile(path)}
    # A scenario takes at least as much memory as a row of a table, which has some tens of bytes.
    scenarios = _ROW_BYTES * (getattr(flags, "samples", None) or _USUAL_SAMPLES)
    if max(sizes.values(), default=0) > scenarios:
        return f"{max(sizes, key=sizes.__getitem__)} is too large; give fewer rows or columns"
    return "try fewer --samples"
