"""How often the gaussian and quantile dispatches hold on recorded wind errors.

Run `python -m benchmarks.wind ERRORS.csv`. docs/studies.md says how to derive the file.
"""

import argparse

import ccopt_power as power
from ccopt_power.results.text_table import markdown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("errors", help="a CSV of forecast minus outcome in MW, headed by buses")
    parser.add_argument("--case", default="case73_ieee_rts")
    flags = parser.parse_args()
    rows = [["method", "status", "cost", "holds in all hours", "in validation"]]
    try:
        errors = power.RecordedErrors(flags.errors)
        for method in ("gaussian", "quantile"):
            dispatch = power.solve(flags.case, errors, method=method)
            figures = ["-"] * 3
            if dispatch.validation is not None:
                whole = power.evaluate(flags.case, dispatch, errors).validation
                figures = [
                    f"{dispatch.expected_cost:,.0f}",
                    *map(_share, (whole, dispatch.validation)),
                ]
            rows.append([method, dispatch.status, *figures])
    except power.InputError as error:
        parser.error(str(error))
    print(markdown(rows))


def _share(found) -> str:
    return f"{found.probability:.1%} of {found.samples:,}"


if __name__ == "__main__":
    main()
