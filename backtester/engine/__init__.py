"""The event loop, the broker and the ledger."""

__all__: list[str] = []
