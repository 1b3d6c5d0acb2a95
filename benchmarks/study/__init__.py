"""The study behind docs/evidence.md. Run it with `make study`."""
