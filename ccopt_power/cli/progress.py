"""Progress on standard error: one line that rewrites itself on a terminal, and none in a pipe."""

import argparse
import logging
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 0.3  # seconds before anything shows, so that quick work does not flicker


@contextmanager
def progress_line(flags: argparse.Namespace) -> Iterator[Callable[[str], None]]:
    """A function that shows a few words. With --verbose they are logged, with each iteration."""
    began, width = time.perf_counter(), 0
    live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and not flags.quiet

    def show(words: str) -> None:
        nonlocal width
        elapsed = time.perf_counter() - began
        if flags.verbose and not words.startswith("iteration"):
            print(f"[{elapsed:6.2f} s] {words}", file=sys.stderr)
        elif live and not flags.verbose and elapsed > _DELAY:
            line = f"{elapsed:4.0f} s  {words}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
            width = len(line)

    log, handler = logging.getLogger("ccopt"), logging.StreamHandler()
    level = log.level
    if flags.verbose:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield show
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if width:
            print(f"\r{'':<{width + 2}}\r", end="", file=sys.stderr, flush=True)
