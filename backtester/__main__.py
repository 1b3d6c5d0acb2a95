"""`python -m backtester` is the `tailwalk` command."""

from backtester.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
