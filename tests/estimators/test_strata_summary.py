"""A fit, stratum by stratum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.samples import STATISTICS, counts
from zidep import ZISpearman


@pytest.mark.parametrize("groups", [None, np.arange(400) // 4], ids=["rows", "groups"])
def test_the_bands_of_each_stratum_can_be_pooled(groups):
    X, sex, years = counts(400, 2), np.array(["f", "m"] * 200), 1 + np.arange(400) % 5
    fit = ZISpearman().fit(X, strata=sex, exposure=years, groups=groups)
    pooled = fit.strata_summary(bands=False)
    assert (len(fit.strata_summary()), pooled.index.tolist()) == (10, ["f", "m"])
    men = ZISpearman().fit(
        X[1::2], strata=years[1::2], groups=None if groups is None else groups[1::2]
    )
    assert_allclose(pooled.loc["m", list(STATISTICS)], men.summary()[list(STATISTICS)])
    fit.fit(X, exposure=years, groups=groups)
    assert_allclose(fit.strata_summary(bands=False).iloc[0], fit.summary()[:6])
    fit.fit(X, strata=pd.Series(pd.cut(years, 2), name="exposure"), groups=groups)
    assert len(fit.strata_summary(bands=False)) == 2
