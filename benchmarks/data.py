"""The data that the benchmarks run on. A folder of real data has these files.

pbmc3k_counts.npz, pbmc3k_genes.txt
    2,700 cells by genes, saved with `scipy.sparse.save_npz`, and a name on each line.
    PBMC 3k, by 10x Genomics.
amgut1_filt.csv.gz
    289 samples: an index, then 127 taxa. The American Gut Project, from the R package SpiecEasi.
fremotor1freq0304a.csv.gz
    32,117 motor policies in two years: IDpol, Year, then six kinds of claim. From the R package
    CASdatasets.
bci.csv
    50 forest plots: 9 site columns, then 225 species. Barro Colorado Island, from the R package
    vegan.
flu.csv.gz
    416 weeks: the date `week`, then 140 districts. Robert Koch-Institut, SurvStat; `fluBYBW` in the
    R package surveillance.
kang.npz
    1,556 blood cells with and without interferon: counts, cluster_id and group_id. Kang et al.
    2018, from the R package muscat.
cortex.npz
    6,111 nuclei of 23 donors by 1,200 genes: counts, genes, depth, donor, cell_type and condition.
    Velmeshev et al. 2019.
her2st.npz
    Spots on the slides of 8 breast tumours: counts, depth, patient and slide. Andersson et al.
    2021.
r8.npz, relathe.npz
    Word counts, saved as a sparse matrix with one more array, `target`. Reuters-21578, subset R8,
    and 20 Newsgroups, from scikit-feature.
kostic.npz, ravel.npz
    Taxa, in the same form. `kostic` also has the patients as `groups`. Kostic et al. 2012 and Ravel
    et al. 2011, from MLRepo.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

# The counts, and the options of a call.
Case = tuple[np.ndarray, dict[str, Any]]


def folder_argument(description: str | None) -> Path | None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, help="real data: see benchmarks/data.py")
    return parser.parse_args().folder


def counts(shape: tuple[int, ...], zeros: float | np.ndarray, seed: int = 0) -> np.ndarray:
    """Independent counts: zero with the chance `zeros`, and otherwise 1 + Poisson(2)."""
    rng = np.random.default_rng(seed)
    return (1 + rng.poisson(2, shape)) * (rng.random(shape) >= zeros)


def as_amounts(counts: Any) -> Any:
    """Break the ties among the positive values of an array or a CSR matrix."""
    if not sparse.issparse(counts):
        return counts * np.random.default_rng(0).uniform(0.5, 1.5, counts.shape)
    return sparse.csr_array((as_amounts(counts.data), counts.indices, counts.indptr), counts.shape)


def log_normalized(genes: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(genes * (1e4 / genes.sum(axis=1))[:, np.newaxis]).log1p()


def hard_shapes(genes: sparse.csr_array) -> dict[str, Any]:
    """Return the tables on which the default method has most to do beside its peers."""
    rare = sparse_features(20_000, 4000, 0.01)
    logged = log_normalized(genes)[:, cells_per_gene(genes) >= 30]
    return {
        "20,000 x 4,000 sparse amounts, 1% filled": as_amounts(rare),
        "20,000 x 4,000 sparse counts, 1% filled": rare,
        f"{logged.shape[1]:,} genes, log-normalized": logged,
        "2,700 x 800 amounts, 10% zeros": as_amounts(counts((2700, 800), 0.1)),
    }


def planted_sets(
    n_rows: int, n_columns: int, n_sets: int, correlation: float, seed: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return normal columns with some correlated sets of ten, and which of the pairs those are."""
    rng, family = np.random.default_rng(seed), np.arange(n_columns)
    family[: 10 * n_sets] //= 10
    common, own = rng.standard_normal((2, n_rows, n_columns))
    i, j = np.triu_indices(n_columns, 1)
    normal = np.sqrt(correlation) * common[:, family] + np.sqrt(1 - correlation) * own
    return normal, family[i] == family[j]


def halves(genes: np.ndarray, depth: np.ndarray, kept: Any, rng: np.random.Generator) -> Case:
    """Split the cells at random, and keep each count of the second half with the chance `kept`."""
    by = rng.permutation(len(genes)) % 2
    thinned = np.where(by[:, np.newaxis], rng.binomial(genes, kept), genes)
    others = depth - genes.sum(axis=1)
    others = np.where(by, rng.binomial(others, np.mean(kept)), others)
    return thinned, {"by": by, "exposure": thinned.sum(axis=1) + others}


def commonest(folder: Path | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    genes = single_cell(folder)
    chosen = np.argsort(-cells_per_gene(genes), kind="stable")[:count]
    return genes[:, chosen].toarray().astype(int), genes.sum(axis=1).astype(int)


def tfidf(folder: Path | None, n_rows: int) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return TF-IDF of 5,000 words with its values made distinct, a cost, and eight classes."""
    rng = np.random.default_rng(0)
    if folder:
        words = sparse.csr_array(sparse.load_npz(folder / "r8.npz"))
        classes = np.load(folder / "r8.npz")["target"]
    else:
        words, classes = sparse_features(5000, 5000, 0.008), rng.integers(8, size=5000)
    commonest_words = np.sort(np.argsort(-cells_per_gene(words))[:5000])
    rows = rng.integers(len(classes), size=n_rows)
    X = sparse.csr_array(TfidfTransformer().fit_transform(words[rows][:, commonest_words]))
    X.data *= rng.uniform(0.99, 1.01, X.nnz)
    X.sort_indices()
    has_cost = rng.random(n_rows) < 0.1 + 0.1 * (classes[rows] % 3)
    return X, rng.gamma(2, 100, n_rows) * has_cost, classes[rows]


def people(n_rows: int, seed: int) -> pd.DataFrame:
    """Return eight related covariates, as a health survey would have them."""
    rng = np.random.default_rng([seed, 8])
    age, income = rng.uniform(18, 90, n_rows), rng.lognormal(0, 1, n_rows)
    chronic = rng.poisson(np.exp(age / 50 - 1))
    health = np.digitize(chronic + rng.standard_normal(n_rows), [1, 3])
    return pd.DataFrame(
        {
            "age": age,
            "income": income,
            "school": rng.binomial(18, 0.3 + 0.4 * income / (1 + income)),
            "chronic": chronic,
            "female": rng.random(n_rows) < 0.6,
            "insured": rng.random(n_rows) < income / (0.4 + income),
            "region": pd.Categorical.from_codes(rng.integers(4, size=n_rows), list("NESW")),
            "health": pd.Categorical.from_codes(health, ["good", "fair", "poor"]),
        }
    )


def donor_studies(folder: Path) -> dict[str, tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Return 400 genes of each study, with its donors as by, its strata and its depth."""
    cortex, tumours = np.load(folder / "cortex.npz"), np.load(folder / "her2st.npz")
    return {
        "Cortex, 23 donors": (
            cortex["counts"][:, :400].astype(int),
            {"by": cortex["donor"], "strata": cortex["cell_type"], "exposure": cortex["depth"]},
        ),
        "Tumours, 8 patients": (
            tumours["counts"].astype(int),
            {"by": tumours["patient"], "strata": tumours["slide"], "exposure": tumours["depth"]},
        ),
    }


def trees(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "bci.csv").iloc[:, 9:]


def single_cell(folder: Path | None) -> sparse.csr_array:
    """Return the genes found in 3 cells or more: of PBMC 3k, or simulated ones."""
    matrix = sparse.csr_array(
        sparse.load_npz(folder / "pbmc3k_counts.npz") if folder else _simulate_cells()
    )
    return matrix[:, cells_per_gene(matrix) >= 3]


def depth_and_covariate(folder: Path | None) -> dict[str, np.ndarray]:
    """Return each cell's depth and mitochondrial share. Simulated cells use any 13 genes."""
    genes = sparse.csr_array(
        sparse.load_npz(folder / "pbmc3k_counts.npz") if folder else _simulate_cells()
    )
    chosen = cells_per_gene(genes).argsort()[-13:]
    if folder:
        chosen = np.char.startswith((folder / "pbmc3k_genes.txt").read_text().split(), "MT-")
    depth = genes.sum(axis=1)
    return {"exposure": depth, "covariates": genes[:, chosen].sum(axis=1) / depth}


def cells_per_gene(matrix: sparse.csr_array) -> np.ndarray:
    return (matrix > 0).sum(axis=0)


def resampled(matrix: sparse.csr_array, n_rows: int) -> sparse.csr_array:
    return matrix[np.random.default_rng(0).integers(matrix.shape[0], size=n_rows)]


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
