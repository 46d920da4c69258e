"""The data that the benchmarks run on."""

from pathlib import Path

import numpy as np
from scipy import sparse


def counts(shape: tuple[int, ...], zeros: float | np.ndarray, seed: int = 0) -> np.ndarray:
    """Independent counts: zero with the chance `zeros`, and otherwise 1 + Poisson(2)."""
    rng = np.random.default_rng(seed)
    return (1 + rng.poisson(2, shape)) * (rng.random(shape) >= zeros)


def single_cell(path: Path | None) -> sparse.csr_array:
    """Give the genes found in 3 cells or more: of a cells-by-genes .npz file, or simulated."""
    matrix = _simulate_cells() if path is None else sparse.csr_array(sparse.load_npz(path))
    return matrix[:, cells_per_gene(matrix) >= 3]


def cells_per_gene(matrix: sparse.csr_array) -> np.ndarray:
    return (matrix > 0).sum(axis=0)


def sparse_features(n_rows: int, n_features: int, density: float) -> sparse.csr_array:
    rng = np.random.default_rng(0)
    places = rng.choice(n_rows * n_features, int(density * n_rows * n_features), replace=False)
    rows, columns = (part.astype(np.int32) for part in np.divmod(places, n_features))
    values = 1.0 + rng.poisson(1, len(places))
    return sparse.csr_array((values, (rows, columns)), shape=(n_rows, n_features))


def _simulate_cells() -> sparse.csr_array:
    """Overdispersed counts with about the shape and sparsity of PBMC 3k."""
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0, 0.4, (2700, 1))
    parts = []
    for _ in range(10):
        means = depth * rng.lognormal(-4.2, 1.9, 1480)
        parts.append(sparse.csr_array(rng.poisson(means * rng.gamma(2, 0.5, means.shape))))
    return sparse.csr_array(sparse.hstack(parts), dtype=np.int32)
