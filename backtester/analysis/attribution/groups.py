"""Share assets out among groups, so that each is counted exactly once."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from backtester.analysis.panel import panel_of
from backtester.analysis.stored_run import StoredRun
from backtester.errors import BadInput
from risk.arrays import Array
from risk.errors import suggest

Groups: TypeAlias = Mapping[str, Sequence[str]] | None

UNGROUPED = "(no group)"


def group_shares(run: StoredRun, groups: Groups = None) -> tuple[list[str], Array]:
    """The groups' names, and a matrix of assets by groups whose rows add up to 1.

    An asset in several groups is split equally among them. Without any groups, given or stored,
    each asset is its own.
    """
    assets = panel_of(run).assets
    if groups is None:
        groups = run.record.info["groups"]
    else:
        _check_members(groups, run.read("assets")["asset"].to_list())
    if not groups:
        return assets, np.eye(len(assets))
    member = np.array([np.isin(assets, list(members)) for members in groups.values()]).T
    member = np.column_stack([member, ~member.any(axis=1)])
    used = np.asarray(member.any(axis=0))
    names = [name for name, is_used in zip([*groups, UNGROUPED], used, strict=True) if is_used]
    return names, member[:, used] / member.sum(axis=1, keepdims=True)


def _check_members(groups: Mapping[str, Sequence[str]], known: list[str]) -> None:
    if not isinstance(groups, Mapping) or any(isinstance(m, str) for m in groups.values()):
        raise BadInput('groups maps each name to a list of assets, as in {"bonds": ["IEF"]}.')
    for group, members in groups.items():
        for asset in sorted(set(members) - set(known)):
            raise BadInput(f"Group {group!r}: the run has no {asset!r}.{suggest(asset, known)}")
