"""The first release's tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _run_table(name: str, keys: dict[str, Any], *columns: sa.Column[Any], **options: Any) -> None:
    op.create_table(
        name,
        sa.Column(
            "run", sa.Integer, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True
        ),
        *(
            sa.Column(key, kind, primary_key=True, autoincrement=False)
            for key, kind in keys.items()
        ),
        *columns,
        **options,
    )


def upgrade() -> None:
    op.create_table(
        "snapshots",
        sa.Column("digest", sa.String(64), primary_key=True),
        *_required(sa.LargeBinary, "content"),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(sa.Text, "name", "kind", "status"),
        *_required(sa.DateTime, "created"),
        *_required(sa.Text, "version"),
        *_required(sa.Integer, "seed"),
        *_required(sa.JSON, "config"),
        sa.Column("snapshot", sa.String(64), sa.ForeignKey("snapshots.digest"), nullable=False),
        sa.Column("fingerprint", sa.String(64), nullable=False, index=True),
        *_required(sa.JSON, "info"),
        sa.Column("last_date", sa.Date),
        sa.Column("error", sa.Text),
        sqlite_autoincrement=True,
    )
    _run_table("checkpoints", {}, *_required(sa.LargeBinary, "state"))
    _run_table("assets", {"position": sa.Integer}, *_required(sa.Text, "asset"))
    _run_table(
        "nav",
        {"date": sa.Date},
        *_required(sa.Double, "nav", "cash", "benchmark", "flow", "price_pnl", "dividends"),
        *_required(sa.Double, "interest", "borrow", "commission", "spread", "impact", "traded"),
        *_required(sa.Double, "portfolio_return", "benchmark_return", "cash_return"),
    )
    _run_table(
        "holdings",
        {"date": sa.Date, "book": sa.Text},
        *_required(sa.LargeBinary, "positions", "quantity", "price"),
        *_required(sa.LargeBinary, "price_pnl", "dividends", "borrow"),
    )
    _run_table(
        "fills",
        {"date": sa.Date, "sequence": sa.Integer},
        *_required(sa.Text, "asset"),
        *_required(sa.Double, "quantity", "price", "commission", "spread", "impact"),
        *_required(sa.Text, "kind"),
        sqlite_with_rowid=False,
    )
    _run_table(
        "decisions",
        {"date": sa.Date},
        *_required(sa.Text, "action", "reason"),
        sa.Column("p_value", sa.Double),
        sa.Column("fallback", sa.Text),
        *_required(sa.JSON, "diagnostics"),
    )
    _run_table(
        "targets",
        {"date": sa.Date, "stage": sa.Text},
        *_required(sa.LargeBinary, "positions", "weight"),
    )
    _run_table(
        "forecasts",
        {"date": sa.Date, "kind": sa.Text, "level": sa.Double},
        *_required(sa.Integer, "horizon"),
        *_required(sa.Double, "var", "cvar", "benchmark_cvar", "tracking_cvar"),
    )
    _run_table(
        "outcomes",
        {"date": sa.Date, "kind": sa.Text},
        *_required(sa.Date, "matured"),
        *_required(sa.Double, "realised_loss", "benchmark_loss"),
    )
    _run_table(
        "events",
        {"date": sa.Date, "sequence": sa.Integer},
        *_required(sa.Text, "kind"),
        sa.Column("asset", sa.Text),
        sa.Column("amount", sa.Double),
        *_required(sa.Text, "message"),
    )
