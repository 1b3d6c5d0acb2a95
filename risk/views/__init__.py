"""Views on a market, written in words and applied by Entropy Pooling."""

from risk.views.apply import apply_views
from risk.views.errors import CollapseError, ViewError, ViewSyntaxError
from risk.views.network import Network, Node
from risk.views.pooling import entropy_pool
from risk.views.posterior import Posterior
from risk.views.view import MatrixView, Opinion, View

__all__ = [
    "CollapseError",
    "MatrixView",
    "Network",
    "Node",
    "Opinion",
    "Posterior",
    "View",
    "ViewError",
    "ViewSyntaxError",
    "apply_views",
    "entropy_pool",
]
