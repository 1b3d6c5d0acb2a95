"""The `tailwalk` command. Each subcommand imports what it needs only when it is called."""

from backtester.cli.app import main

__all__ = ["main"]
