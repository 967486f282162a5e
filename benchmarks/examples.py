"""Prints the tables of docs/examples.md: python -m benchmarks.examples [SEEDS]."""

import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import ccopt

PAGE = Path(__file__).parent.parent / "docs" / "examples.md"
_HEADING_OR_CODE = re.compile(r"^##+ ([^\n]+)|^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def examples(check: str = "check") -> Iterator[tuple[str, dict[str, Any]]]:
    """Run the page, and give each example's heading and variables once `check` was called."""
    heading, names = "", dict[str, Any]()
    for title, code in _HEADING_OR_CODE.findall(PAGE.read_text(encoding="utf-8")):
        heading = title or heading
        exec(code, names)
        if re.search(rf"^{check}\(", code, re.MULTILINE):
            yield heading, names


def main(seeds: int) -> None:
    """Solve each example with so many seeds, and print its worst figures."""
    print(
        "| Example | Variables | Solved | Optimum | Worst gap | Target | Worst true probability |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|")
    for heading, names in examples():
        problem, optimum = names["problem"], names["optimum"]
        results = [ccopt.solve(problem, seed=seed) for seed in range(seeds)]
        gap = max(abs(result.objective / optimum - 1) for result in results)
        probability = min(names["probability"](result.x) for result in results)
        print(
            f"| {heading} | {len(results[0].x):,} | {sum(result.success for result in results)} "
            f"| {optimum:,.6g} | {gap:.2%} | {1 - problem.chance[0].alpha:.2f} "
            f"| {probability:.4f} |",
            flush=True,
        )


def both_ways(seeds: int) -> None:
    """Print the CVXPY form's largest difference from the array form, and the median CPU times."""
    print("\n| Example | Difference | Arrays, s | CVXPY, s | Compiling, s | Ratio without it |")
    print("|---|---:|---:|---:|---:|---:|")
    for heading, names in examples("agrees"):
        runs = []
        for seed in range(seeds):
            marks = [time.process_time()]
            plain = ccopt.solve(names["problem"], seed=seed)
            marks.append(time.process_time())
            stated = names["stated"].solve(seed=seed)
            marks.append(time.process_time())
            names["stated"]._translate(seed)
            marks.append(time.process_time())
            assert plain.success and stated.success
            runs.append([abs(abs(stated.objective / plain.objective) - 1), *np.diff(marks)])
        gaps, *times = zip(*runs, strict=True)
        arrays, whole, compiling = map(median, times)
        print(
            f"| {heading} | {max(gaps):.3%} | {arrays:.2f} | {whole:.2f} | {compiling:.2f} "
            f"| {(whole - compiling) / arrays:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    for table in (main, both_ways):
        table(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
