"""Breakdowns of a run's return, each of which adds up to it or to the active return."""
