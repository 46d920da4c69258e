"""The catalogue at full size, and beside the peers: python -m benchmarks.studies"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import peers
from benchmarks.report import Row, print_setup, print_table
from tests.studies.calls import CALLS, data
from tests.studies.catalogue import STUDIES
from tests.studies.judge import judge, score, simulate
from tests.studies.simulation import SPARE, STABLE, Simulation
from zidep import DataWarning

# Of 11,175 pairs, 100 are linked throughout, and 100 in the second condition.
N_COLUMNS, SEEDS = 150, (1, 2, 3)
N_DONORS = (3, 4, 6, 8, 12, 24)
SIGNS_VARY = "The same, if many pairs' signs vary"
DESIGNS = ("No moderator", SIGNS_VARY, "Two labels", "Both labels in each donor", "A number")
TESTS_EVERY_PAIR = ("pairs", "differences", "replicates", "moderator")
RACES = [
    ("Very rare events", "pairs", "SciPy's `spearmanr`", peers.spearman),
    ("Days that resemble their neighbours", "pairs", "SciPy's `spearmanr`", peers.spearman),
    ("Depths", "pairs", "Partial Spearman", peers.partial_spearman),
    ("A curve in a covariate", "pairs", "Partial Spearman", peers.partial_spearman),
    ("Other means in one condition", "differences", "Fisher's z", peers.fisher),
    ("Donors of 5,000 down to 30 rows", "replicates", "A t test", peers.loop_over_donors),
    ("Signs that vary between donors", "replicates", "A t test", peers.loop_over_donors),
    ("Other means in one condition", "moderator", "A t test", peers.donors_of_two_kinds),
]


def cell(study: str, call: str) -> str:
    try:
        outcome, found = judge(study, call, SEEDS[0], N_COLUMNS)
    except (AssertionError, ValueError, Warning) as error:
        return f"**fails: {' '.join(str(error).split())[-120:]}**"
    if outcome == "right" and call in TESTS_EVERY_PAIR:
        return f"{found.n_discoveries - found.n_false}/{found.n_false}"
    return "-" if outcome == "no option" else outcome


def grid_row(study: str) -> Row:
    return study, *(cell(study, call) for call in CALLS)


def beside_peers() -> Iterator[Row]:
    i, j = np.triu_indices(N_COLUMNS, 1)
    for study, call, name, peer in RACES:
        runs = []
        for seed in SEEDS:
            s = simulate(study, seed, N_COLUMNS)
            by = {"by": s.t if call == "differences" else s.donor, "moderator": s.t}
            X, options = data(s, **({} if call == "pairs" else by))
            qvalues = stats.false_discovery_control(np.nan_to_num(peer(X, **options), nan=1))
            ours = CALLS[call](s)
            theirs = ours._replace(table=pd.DataFrame({"x": i, "y": j, "qvalue": qvalues}))
            scores = (score(answer, N_COLUMNS) for answer in (ours, theirs))
            runs.append([[each.n_discoveries - each.n_false, each.n_false] for each in scores])
        own, other = (f"{true:.0f}/{false:,.0f}" for true, false in np.mean(runs, axis=0))
        yield study, call, own, f"{name}: {other}"

    s = simulate("Depths", SEEDS[0], N_COLUMNS)
    is_true = s.pairs_of("stable")
    own = CALLS["rate"](s).table["value"][is_true].mean()
    other = peers.cs_core(s.table[0], s.options["exposure"])[i, j][is_true].mean()
    yield "Depths, with a true 0.6", "rate", f"{own:.2f}", f"CS-CORE: {other:.2f}"


def how_many_donors() -> Iterator[Row]:
    """Each donor has 400 rows, or in the paired design 200 under each label."""
    for design in DESIGNS:
        yield design, *(share_found(design, n_donors) for n_donors in N_DONORS)


def share_found(design: str, n_donors: int) -> str:
    is_paired = design == "Both labels in each donor"
    sizes = (200, 200) * n_donors if is_paired else (400,) * n_donors
    shares = []
    for seed in SEEDS:
        s = Simulation(seed, N_COLUMNS, sizes)
        if is_paired:
            s.patient = s.donor // 2
        if design == SIGNS_VARY:
            STUDIES["Signs that vary between donors"].prepare(s)
            s.family[s.family != STABLE] = SPARE
            s.set[s.family == SPARE] = s.set.max()
        if design == "A number":
            s.t = s.donor / s.donor.max()
        try:
            answer = CALLS["replicates" if design in DESIGNS[:2] else "moderator"](s)
        except ValueError:
            return "refused"
        found = score(answer, N_COLUMNS)
        shares.append(found.n_found / found.n_true)
    return f"{np.mean(shares):.0%}"


def main() -> None:
    print_setup("numpy", "scipy")
    print_table("Beside the peers", ("Study", "Call", "zidep", "The peer"), beside_peers())
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        print_table("True pairs found", ("Donors", *map(str, N_DONORS)), how_many_donors())
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        header = ("Study", *map(str.capitalize, CALLS))
        print_table("Every study and call", header, pool.map(grid_row, STUDIES))


if __name__ == "__main__":
    main()
