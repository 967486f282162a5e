"""The `ccopt-power` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..exceptions import InputError
from .parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. 0: the target is met; 1: it is not; 2: bad input; 130: interrupted."""
    try:
        flags = build_parser().parse_args(arguments)
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a name may not fit the console's code page
                stream.reconfigure(errors="replace")
        # The matrices are small, so a second BLAS thread spins more than it works.
        if "numpy" not in sys.modules and "OMP_NUM_THREADS" not in os.environ:
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        with warnings.catch_warnings():
            warnings.showwarning = _Warner()
            status = flags.run(flags)
        sys.stdout.flush()
        return int(status)
    except InputError as error:
        print(f"ccopt-power: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("ccopt-power: error: out of memory; try fewer --samples", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ccopt-power: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


class _Warner:
    """Shows each warning once, without a line of source."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._shown:
            self._shown.add(str(message))
            print(f"ccopt-power: warning: {message}", file=sys.stderr)
