"""`python -m ccopt_power` is the `ccopt-power` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
