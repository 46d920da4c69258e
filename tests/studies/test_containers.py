"""Every container meets every call, in pieces, and must give what a frame in memory gives."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zidep
from tests.studies.catalogue import STUDIES
from tests.studies.containers import ARRAYS, FRAMES
from tests.studies.simulation import Simulation

N_COLUMNS = 11
SIZES = (150, 120, 60, 70, 80, 90, 100, 110)
OUTCOMES = np.random.default_rng(0).poisson(1.0, (sum(SIZES), 2))
# One is clean, and the others get warnings or errors that rest on rows all over the table.
SOME_STUDIES = ["Depths", "Counts per million, but for the two largest donors", "Missing in blocks"]


def several(rows, *names):
    """Return the names if the table holds those columns, and otherwise a table of them."""
    if isinstance(rows[names[0]], str):
        return list(names)
    return pd.DataFrame({name: rows[name] for name in names})


CALLS = {
    "pairs": lambda X, rows, **more: zidep.zi_corr_pairs(
        X, strata=rows["donor"], sample_weight=rows["arm"], top=9, **more
    ),
    "covariates": lambda X, rows, **more: zidep.zi_corr_pairs(
        X, OUTCOMES, strata=rows["donor"], covariates=rows["arm"], top=9, **more
    ),
    "rate": lambda X, rows, **more: zidep.zi_corr_matrix(
        X, statistic="rate", strata=rows["arm"], groups=rows["donor"], **more
    ),
    "differences": lambda X, rows, **more: zidep.zi_corr_diff(
        X, by=rows["arm"], groups=rows["donor"], **more
    ),
    "replicates": lambda X, rows, **more: zidep.zi_corr_meta(
        X, OUTCOMES, by=several(rows, "arm", "donor"), sample_weight=rows["arm"], **more
    ),
    "moderator": lambda X, rows, **more: zidep.zi_corr_meta(
        X, by=rows["donor"], moderator=rows["arm"], each=True, **more
    ),
}


@cache
def data_of(study):
    simulation = Simulation(0, N_COLUMNS, SIZES)
    STUDIES[study].prepare(simulation)
    counts = pd.DataFrame(simulation.table[0] * 1.0).add_prefix("gene ")
    obs = pd.DataFrame({"donor": np.array(list("abcdefgh"))[simulation.donor]})
    return counts, obs.assign(arm=simulation.t + 1, **simulation.options)


def outcome(call, table, obs, is_named):
    """Return the result's numbers, and what was said, but for the names of the columns."""
    table, options = table if isinstance(table, tuple) else (table, {})
    rows = {name: name if is_named else obs[name].to_numpy() for name in obs}
    numbers, said = np.zeros(0), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", zidep.DataWarning)
        try:
            found = pd.DataFrame(CALLS[call](table, rows, exposure=rows.get("exposure"), **options))
            numbers = found.replace("gene ", "", regex=True).to_numpy(float)
        except ValueError as error:
            said.append(str(error))
    said += [str(each.message) for each in caught]
    return numbers, [re.sub(r"gene |'|, as with layer=[^,]*", "", message) for message in said]


def build(container, counts, obs, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Other libraries warn as they write their files.
        return (ARRAYS | FRAMES)[container](counts, obs, folder)


@cache
def in_memory(call, study):
    counts, obs = data_of(study)
    return outcome(call, counts.join(obs), obs, is_named=True)


@pytest.mark.parametrize("study", SOME_STUDIES)
@pytest.mark.parametrize("container", ARRAYS | FRAMES)
def test_the_same_table_and_the_same_warnings(container, study, tmp_path, shrink_batches, compiled):
    counts, obs = data_of(study)
    wanted = {call: in_memory(call, study) for call in CALLS}
    table = build(container, counts, obs, tmp_path)
    for call in CALLS:
        shrink_batches(10**6 if call == "differences" else 3000)  # That one reads a table whole.
        numbers, said = outcome(call, table, obs, container in FRAMES)
        assert said == wanted[call][1], call
        assert_allclose(numbers, wanted[call][0], rtol=1e-8, atol=1e-12, err_msg=call)


@pytest.mark.parametrize("container", [c for c in ARRAYS | FRAMES if not re.search("raw|layer", c)])
def test_the_estimators_give_the_same_fit(container, tmp_path):
    counts, obs = data_of("Depths")
    pair, target = counts.iloc[:, :2], counts.iloc[:, 2].to_numpy()
    table = build(container, pair, obs[[]], tmp_path)
    table = table[0] if isinstance(table, tuple) else table
    rows = {"exposure": obs["exposure"].to_numpy()}

    found, wanted = (zidep.ZISpearman().fit(X, **rows) for X in (table, pair))
    assert (found.rho_, found.pvalue_) == (wanted.rho_, wanted.pvalue_)
    found, wanted = (zidep.ZISpearmanSelector(k=1).fit(X, target, **rows) for X in (table, pair))
    assert_allclose(found.scores_, wanted.scores_)


def test_these_studies_reach_results_warnings_and_errors():
    clean, normalized, missing = (in_memory("differences", study) for study in SOME_STUDIES)
    assert clean[0].shape == (55, 11)
    assert clean[1] == []
    assert "normalized counts" in normalized[1][0]
    assert "missing values" in missing[1][0]
