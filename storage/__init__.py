"""Runs and their records in SQL."""
