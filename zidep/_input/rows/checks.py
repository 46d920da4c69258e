"""Rows that can be measured as they are, but that hardly anyone would mean."""

import numpy as np

from zidep._input.rows.misread import check_covariates
from zidep._input.rows.record import Rows
from zidep._input.values.errors import describe_column
from zidep._input.values.labels import factorize
from zidep._input.values.source import Source
from zidep._typing import Array, NanPolicy
from zidep._warnings import warn

_MOST_LOST = 0.05
_MOST_ALONE = 0.1
_SURVEY_ROWS, _SURVEY_WEIGHT = 100, 10


def warn_of_lost_rows(
    n_kept: int, unmatched: dict[str, int], incomplete: dict[str, int], nan_policy: NanPolicy
) -> None:
    """Warn of many lost rows, given how many each argument had no label for, or no value in."""
    n_unmatched, n_incomplete = sum(unmatched.values()), sum(incomplete.values())
    n_lost = n_unmatched + n_incomplete
    allowed = 0 if nan_policy == "raise" else _MOST_LOST * (n_kept + n_lost)
    if n_lost <= allowed:
        return
    causes = [f"the index of {name} lacks {n:,} row labels" for name, n in unmatched.items()]
    causes += [f"{name} is missing in {n:,}" for name, n in incomplete.items() if n]
    advice = ""
    if n_unmatched:
        advice += (
            " Labels may differ in case, spacing or type: give all arguments the same index, or "
            "pass arrays to pair the rows by position."
        )
    if n_incomplete:
        advice += (
            " read_csv takes labels such as 'None' and 'NA' for missing, unless you pass "
            "keep_default_na=False. Otherwise fill the gaps, or drop those rows first."
        )
    warn(f"Rows are left out, {n_lost:,} of {n_kept + n_lost:,}: {'; '.join(causes)}.{advice}")


def warn_of_survey_weights(copies: Array | None) -> None:
    if copies is None or len(copies) < _SURVEY_ROWS or copies.min() < _SURVEY_WEIGHT:
        return
    warn(
        f"sample_weight is at least {copies.min():,.0f} in all {len(copies):,} rows. Whole weights "
        f"count repeated rows, so p-values and intervals assume {copies.sum():,.0f} observations. "
        "If these are survey weights, divide them by their mean, which gives estimates without "
        "p-values. If this is a true frequency table, silence this with "
        "warnings.filterwarnings('ignore', 'sample_weight', zidep.DataWarning)."
    )


def check_comparable(rows: Rows, sources: list[Source]) -> None:
    """Refuse rows that leave nothing to compare, and warn of strata that leave little."""
    if rows.kept is not None and len(rows.kept) == 0:
        raise _no_rows_error(sources)
    if rows.is_one_group and rows.replicates is not None:
        return  # That is refused later.
    if rows.is_one_group and rows.has_coordinates:
        warn(
            "coordinates has one place or time for all rows, so there is nothing to compare it "
            "with, and there are no p-values. If the rows are independent, leave coordinates out."
        )
    elif rows.is_one_group:
        warn(
            "groups has one label for all rows, so there is nothing to compare that group with, "
            "and there are no p-values. If the rows are independent, leave groups out."
        )
    if rows.covariates:
        check_covariates(rows.covariates, rows.copies)
    elif rows.strata is not None and not rows.is_split:  # Those have their own checks.
        _check_strata(rows)


def _check_strata(rows: Rows) -> None:
    assert rows.strata is not None
    sizes = np.bincount(rows.strata.codes, rows.copies)
    advice = (
        "An ID cannot be a stratum. For a depth or duration, use exposure, and for any other "
        "continuous variable, use covariates."
    )
    if rows.has_bands:
        advice = "The bands of exposure need more rows, or fewer strata: pass those as covariates."
    if sizes.max() < 2:
        raise ValueError(
            f"No stratum has two rows: strata put the rows into {len(sizes):,} sets of one, "
            f"and rows are compared only within a stratum. {advice}"
        )
    only_bands = rows.has_bands and rows.strata.values.nlevels == 1
    n_alone = np.count_nonzero(sizes == 1)
    if n_alone > _MOST_ALONE * sizes.sum() and not only_bands:
        warn(
            f"Rows are alone in their stratum, {n_alone:,} of {sizes.sum():,.0f}. They are "
            f"compared with no other row, so associations can be missed. {advice}"
        )


def _no_rows_error(sources: list[Source]) -> ValueError:
    for source in sources:
        for position, column in enumerate(source.columns()):
            if len(factorize(column).values) == 0:
                where = describe_column(source, position)
                if where == source.name and source.given_name(position) is not None:
                    where += f" (column {source.label(position)!r})"
                return ValueError(f"No row is left: {where} is missing in every row.")
    names = " or ".join(dict.fromkeys(source.name for source in sources))
    return ValueError(f"No row is left: each one lacks its {names}.")
