"""The replicates, their groups and their moderator. All of this is checked before any count."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from zidep._core.numerics.arrays import positions_by_key
from zidep._core.testing.moderation import FEWEST_PAIRS
from zidep._input import Moderator, Rows, cross, fractional_weights_error, look_like_ids
from zidep._replicates.adjustment import FEWEST_ROWS, ROWS_PER_COLUMN
from zidep._typing import Array
from zidep._warnings import list_some, warn

_MOST_LOST = 0.1
# So many fractional labels are taken for a measurement.
_MANY_LABELS = 10
# A moderator has next to no power with fewer degrees of freedom, with a prior and without one.
_LEAST_DF, _LEAST_DF_ALONE = 1.5, 3
_IF_TINY = (
    "For many tiny replicates, use zi_corr_pairs, with their labels as strata or as groups instead."
)
_USE_DIFF = (
    "To compare just these rows, with no claim about new replicates, use zi_corr_diff, with two "
    "values of the moderator as its conditions."
)


@dataclass(frozen=True, eq=False)
class ReplicateDesign:
    """Replicate d has the label `labels[d]`, the rows `members[d]` of `rows`, and `group[d]`.

    It also has an entry in the `moderator`, whose values run from 0 to 1.
    """

    rows: Rows
    labels: list[object]
    members: list[Array]
    group: Array
    moderator: Moderator | None

    @classmethod
    def of(cls, rows: Rows, n_pairs: int) -> Self:
        assert rows.replicates is not None
        _check_replicates(rows)
        labels, members = rows.replicates.values.tolist(), positions_by_key(rows.replicates.codes)
        first = np.array([own[0] for own in members])

        group = np.arange(len(members))
        if rows.groups is not None:
            _check_constant(rows.groups.codes, rows, first, "groups")
            group = rows.groups.codes[first]
            _check_groups(rows)
        if rows.moderator is None:
            return cls(rows, labels, members, group, None)

        _check_constant(rows.moderator.labels.codes, rows, first, "moderator")
        moderator = rows.moderator.take(first)
        _check_moderator(moderator, group, rows)
        values = (moderator.values - moderator.values.min()) / np.ptp(moderator.values)
        design = cls(rows, labels, members, group, moderator._replace(values=values))
        _warn_of_little_power(design, n_pairs)
        return design

    @property
    def sizes(self) -> Array:
        """Each replicate's rows, where a weight counts as that many."""
        assert self.rows.replicates is not None
        return np.bincount(self.rows.replicates.codes, self.rows.weights).astype(float)

    @property
    def n_cells(self) -> int:
        """A cell gives one z. It is a replicate, or with a moderator each stratum of one."""
        if self.moderator is None or self.rows.strata is None:
            return len(self.members)
        assert self.rows.replicates is not None
        return len(cross([self.rows.replicates, self.rows.strata]).values)

    @property
    def n_lost_df(self) -> int:
        """A moderator that is constant in every group costs the groups a second one."""
        if self.moderator is None:
            return 1
        return 1 + int(pd.Series(self.moderator.values).groupby(self.group).nunique().max() == 1)

    def check_used_rows(self, used: Array) -> None:
        """Take the rows that each replicate could use."""
        n, n_used = self.sizes.sum(), np.count_nonzero(used)
        message = (
            f"Rows are left out, {n - used.sum():,.0f} of {n:,.0f}: with an exposure or "
            f"covariates, each stratum of a replicate needs {FEWEST_ROWS} rows, and "
            f"{ROWS_PER_COLUMN} for each fitted column. That leaves {n_used:,} of {len(used):,} "
            f"replicates. Merge the strata, or use fewer covariates. {_IF_TINY}"
        )
        n_groups = len(np.unique(self.group[used > 0]))
        if n_groups <= self.n_lost_df:
            raise ValueError(message)
        if used.sum() < (1 - _MOST_LOST) * n:
            warn(message)
        if n_groups == 2 and self.moderator is None:
            what = "replicates" if self.rows.groups is None else "groups of replicates"
            warn(
                f"by leaves only two {what}, for which the test has almost no power. For an answer "
                "about these two alone, use zi_corr_pairs with them as strata."
            )


def _check_replicates(rows: Rows) -> None:
    assert rows.replicates is not None
    if not rows.has_frequency_weights:
        raise fractional_weights_error("zi_corr_meta")
    labels = rows.replicates.values
    n = len(rows.replicates.codes) if rows.weights is None else rows.weights.sum()
    if len(labels) == 1:
        raise ValueError(
            f"by has only one replicate, {labels.tolist()[0]!r}, so nothing can repeat. Pass the "
            "rows of several donors, sites or years. For one alone, use zi_corr_pairs."
        )

    if_continuous = (
        "by names each row's replicate, such as its donor or site. To adjust for a continuous "
        "variable, pass it as covariates."
    )
    if look_like_ids(len(labels), n):
        raise ValueError(
            f"by has {len(labels):,} distinct values in {n:,.0f} rows: too many to be replicates. "
            f"{if_continuous} {_IF_TINY}"
        )
    if labels.dtype.kind == "f" and np.count_nonzero(labels.to_numpy(float) % 1) > _MANY_LABELS:
        warn(
            f"by looks continuous, and each of its {len(labels):,} values is read as a replicate. "
            f"{if_continuous} If these are labels, convert them to text."
        )


def _check_constant(codes: Array, rows: Rows, first: Array, name: str) -> None:
    assert rows.replicates is not None
    differs = codes != codes[first][rows.replicates.codes]
    if not differs.any():
        return
    label = rows.replicates.values.tolist()[rows.replicates.codes[differs.argmax()]]
    advice = (
        "Add it to by, as in by=['donor', 'treated'], and pass the donors as groups. For a "
        "property of single rows, use covariates."
    )
    if name == "groups":
        advice = (
            "Rows that are related within a replicate need no groups, since the test is across "
            "the replicates. Leave it out, or pass the coarser labels as groups and the finer "
            "as by."
        )
    raise ValueError(
        f"{name} varies within the replicate {label!r}, but must have one value for each. {advice}"
    )


def _check_groups(rows: Rows) -> None:
    assert rows.groups is not None
    if rows.has_several_levels:
        raise ValueError(
            "zi_corr_meta takes only one column of groups. Pass the coarsest one alone, such as "
            "the patient rather than the biopsy. If it takes two columns to name a patient, join "
            "them into one label."
        )
    if len(rows.groups.values) == 1:
        raise ValueError(
            "groups has one label for all replicates, so nothing can repeat in a new group. Leave "
            "groups out for an answer about new replicates of this one."
        )


def _check_moderator(moderator: Moderator, group: Array, rows: Rows) -> None:
    """Take each replicate's."""
    labels = moderator.labels.values.tolist()
    if np.ptp(moderator.values) == 0:
        raise ValueError(
            f"moderator is constant: it is {labels[0]!r} in every replicate, so nothing can change "
            "with it. Pass replicates that differ in it, or leave it out."
        )
    if len(labels) > 2 and moderator.kind == "labels":
        raise ValueError(
            f"moderator has {len(labels):,} labels without an order: {list_some(labels)}. Keep the "
            "rows of two of them. If they have an order, make it an ordered categorical, and "
            "convert numbers or dates with pd.to_numeric or pd.to_datetime."
        )
    n_groups = _groups_of_each_label(moderator, group)
    if len(labels) == 2 and n_groups.min() == 1:
        what = "replicate" if rows.groups is None else "group of replicates"
        raise ValueError(
            f"moderator has only one {what} with the label {labels[n_groups.argmin()]!r}, so the "
            f"test cannot tell that label from that {what}. {_USE_DIFF}"
        )
    if rows.strata is not None:
        assert rows.moderator is not None
        if len(cross([rows.strata, rows.moderator.labels]).values) == len(rows.strata.values):
            raise ValueError(
                "No stratum has two values of the moderator, and a change is measured within "
                "strata. If they are slides or batches of one replicate each, add them to by, and "
                "pass the present replicates as groups."
            )


def _groups_of_each_label(moderator: Moderator, group: Array) -> Array:
    return pd.Series(group).groupby(moderator.labels.codes).nunique().to_numpy()


def _warn_of_little_power(design: ReplicateDesign, n_pairs: int) -> None:
    """These are the test's degrees of freedom for a pair whose margins are alike throughout."""
    assert design.moderator is not None
    t, k = design.moderator.values, np.sqrt(design.sizes)
    weights = np.bincount(design.group, k * (t - np.average(t, weights=k)) ** 2)
    n_groups = len(weights)
    if n_groups <= design.n_lost_df:
        raise ValueError(f"moderator needs at least three replicates or groups. {_USE_DIFF}")
    df = max(weights.sum() ** 2 / (weights @ weights) - 1, 1)
    df *= (n_groups - design.n_lost_df) / (n_groups - 1)

    labels = design.moderator.labels.values.tolist()
    n_of_each = _groups_of_each_label(design.moderator, design.group)
    if len(labels) == 2 and n_of_each.min() == 2:
        cause = f"only two replicates or groups have the label {labels[n_of_each.argmin()]!r}"
    elif df < _LEAST_DF:
        cause = (
            "one or two replicates decide the change, because there are few, or one is far larger "
            "or far out. For a skewed number, pass its ranks or its logarithm"
        )
    elif df < _LEAST_DF_ALONE and n_pairs < FEWEST_PAIRS:
        cause = (
            f"the replicates are few, and {n_pairs} pairs cannot lend each other their variances"
        )
    else:
        return
    warn(f"moderator has next to no power, with {df:.1f} degrees of freedom: {cause}. {_USE_DIFF}")
