"""The features that mark each class."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from zidep import ZISpearmanSelector, zi_corr_pairs


class TestMarkers:
    """Five classes with four markers each. Those of the first two are much the clearest."""

    CLASSES = np.array(list("vwxyz"))[np.arange(500) % 5]
    OWNER = np.arange(30) // 4
    X = np.random.default_rng(0).poisson(
        np.where((np.arange(500) % 5)[:, np.newaxis] == OWNER, np.where(OWNER < 2, 6, 1.5), 0.5)
    )

    def owners(self, X=X, **options):
        summary = ZISpearmanSelector(**options).fit(X, self.CLASSES).summary().query("kept")
        assert (summary["rho"] > 0).all()
        return "".join(summary["best_class"])

    @pytest.mark.filterwarnings("ignore:The 8 best features leave")
    def test_the_classes_take_turns(self, path):
        assert self.owners(k=8) == "vvvvwwww"
        assert self.owners(k=10, per_class=True) == "vvwwxxyyzz"
        assert self.owners(k=7, per_class=True, rank_by="rho") == "vvwwxyz"
        assert self.owners(fdr=0.001, per_class=True) == "vvvvwwwwxxxxyyyyzzzz"

    def test_a_class_whose_pick_is_redundant_picks_again(self):
        twice = self.X.repeat(2, axis=1)
        selector = ZISpearmanSelector(k=10, per_class=True, max_redundancy=0.9)
        kept = selector.fit(twice, self.CLASSES).get_support(indices=True) // 2
        alone = ZISpearmanSelector(k=10, per_class=True).fit(self.X, self.CLASSES)
        assert kept.tolist() == alone.get_support(indices=True).tolist()

    @pytest.mark.parametrize("per_class", [False, True])
    @pytest.mark.parametrize("name", ["strata", "exposure", "covariates", "groups"])
    def test_the_class_summary_has_each_class_against_the_rest(self, per_class, name):
        rows = {name: 1 + np.arange(500) // 7 % 40}
        selector = ZISpearmanSelector(per_class=per_class).fit(self.X[:, ::4], self.CLASSES, **rows)
        table = selector.class_summary()
        assert table.columns.tolist() == ["rho", "normalized", "pvalue", "qvalue"]
        assert table.groupby("class").head(1).index.tolist() == list(
            zip("vwxyz", range(5), strict=True)
        )
        wanted = zi_corr_pairs(self.X[:, ::4], self.CLASSES == "x", **rows).set_index("x")
        columns = table.columns[:3]
        assert_allclose(
            table.loc["x"].sort_index()[columns], wanted.sort_index()[columns], atol=1e-9
        )
        assert_allclose(table["qvalue"], stats.false_discovery_control(table["pvalue"]))

    def test_numbers_and_two_labels_are_classes_too(self):
        selector = ZISpearmanSelector(k=2, per_class=True).fit(self.X, np.arange(500) % 5 == 0)
        assert sorted(selector.summary().query("kept")["best_class"]) == [False, True]
        with pytest.raises(ValueError, match="per_class=True reads the target as classes"):
            ZISpearmanSelector(per_class=True, target="ordered").fit(self.X, self.CLASSES)
        with pytest.raises(ValueError, match="target='classes'"):
            ZISpearmanSelector().fit(self.X, self.X[:, 0]).class_summary()
