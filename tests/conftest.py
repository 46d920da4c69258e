import matplotlib
import pytest
from hypothesis import settings

import zidep
from zidep._pairwise import plan

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100
)
settings.load_profile("seeded")


@pytest.fixture
def compiled(monkeypatch):
    """Send even the smallest job through the kernels."""
    monkeypatch.setattr(plan, "is_small", lambda x, y: False)
    monkeypatch.setattr(plan, "_MOST_LOST", 0)


@pytest.fixture
def tiled(compiled, monkeypatch):
    """Cut even a few columns into several tiles."""
    monkeypatch.setattr(plan, "cut_into_blocks", lambda e, *_: [*range(0, len(e), 5), len(e)])


@pytest.fixture(params=["direct", "tiled"])
def path(request, monkeypatch):
    """Run a test on both paths."""
    if request.param == "direct":
        monkeypatch.setattr(plan, "is_small", lambda x, y: True)
    else:
        request.getfixturevalue("tiled")


@pytest.fixture
def rand():
    return zidep.datasets.load_rand_hie()


@pytest.fixture
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
