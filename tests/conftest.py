import matplotlib
import pytest
import sklearn
from hypothesis import settings

import zidep
from zidep import _batches
from zidep._pairwise import costs, plan

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100
)
settings.load_profile("seeded")


@pytest.fixture
def compiled(monkeypatch):
    """Send even the smallest job through the kernels."""
    monkeypatch.setattr(plan, "is_small", lambda *_: False)
    monkeypatch.setattr(plan, "_MOST_LOST", 0)


@pytest.fixture
def tiled(compiled, monkeypatch):
    """Cut even a few columns into several tiles."""
    monkeypatch.setattr(plan, "cut_into_blocks", lambda e, *_: [*range(0, len(e), 5), len(e)])


@pytest.fixture(params=["direct", "tiled"])
def path(request, monkeypatch):
    """Run a test on both paths."""
    if request.param == "direct":
        monkeypatch.setattr(plan, "is_small", lambda *_: True)
    else:
        request.getfixturevalue("tiled")


@pytest.fixture
def use_kernels(compiled, monkeypatch):
    """Give a function that makes one way the cheapest: "fast", "lookup" or "index"."""

    def choose(way):
        monkeypatch.setattr(costs, "lookup_cost", lambda *_, **__: 0 if way == "lookup" else 1e15)
        monkeypatch.setattr(costs, "index_cost", lambda *_, **__: 0 if way == "index" else 1e15)
        monkeypatch.setattr(plan, "n_calls", lambda cost: 2)

    return choose


@pytest.fixture
def shrink_batches(monkeypatch):
    """Give a function after which all work goes in batches of so many values."""
    with sklearn.config_context():

        def shrink(n_values):
            sklearn.set_config(working_memory=256 * n_values / 2**20)
            monkeypatch.setattr(_batches, "CACHED_VALUES", n_values)

        yield shrink


@pytest.fixture
def rand():
    return zidep.datasets.load_rand_hie()


@pytest.fixture
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
