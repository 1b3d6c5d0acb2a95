"""The sections of a run's report. One that does not apply to the run has no blocks."""
