"""Every study meets every call."""

import pytest

from tests.studies.calls import CALLS
from tests.studies.catalogue import STUDIES
from tests.studies.judge import OUTCOMES, judge


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("study", STUDIES)
def test_the_call_is_right_or_says_why_not(study, call):
    outcome, _ = judge(study, call)
    assert outcome in OUTCOMES


def test_a_call_that_finds_nothing_fails(monkeypatch):
    def finds_nothing(simulation, pairs=CALLS["pairs"]):
        answer = pairs(simulation)
        return answer._replace(table=answer.table.assign(qvalue=1.0))

    monkeypatch.setitem(CALLS, "pairs", finds_nothing)
    with pytest.raises(AssertionError, match="only 0 of 20 found"):
        judge("Poisson readings", "pairs")
