"""Real data that ship with the package."""

from importlib import resources

import pandas as pd

from zidep._checks import check_flag

__all__ = ["load_rand_hie"]

_ABOUT_ROWS = ["person", "year", "site", "age", "female"]


def load_rand_hie(*, full: bool = False) -> pd.DataFrame:
    """Load one year of health care use by 5,638 people in the RAND Health Insurance Experiment.

    Parameters
    ----------
    full : bool, default=False
        Load all 20,190 person-years instead, with five more columns that describe the rows:
        person (an ID; source name zper), year (of the study, 1 to 5), site (1 to 6), age (xage)
        and female (0 or 1).

    Returns
    -------
    DataFrame
        A row for each person, with four counts and four amounts in dollars.

    Notes
    -----
    These are the columns:

    ======================  ===========  ==========================================
    Column                  Source name  Meaning
    ======================  ===========  ==========================================
    doctor_visits           mdvis        Face-to-face visits to a physician
    other_visits            notmdvis     Face-to-face visits to other providers
    mental_health_visits    mentvis      Psychotherapy visits
    admissions              totadm       Hospital admissions
    outpatient_spending     outpdol      Outpatient spending
    drug_spending           drugdol      Spending on drugs
    mental_health_spending  mentdol      Spending on psychotherapy
    inpatient_spending      inpdol       Inpatient spending
    ======================  ===========  ==========================================

    The RAND Corporation collected the data, which are in the public domain. Cameron and Trivedi
    prepared the extract for *Microeconometrics: Methods and Applications* (2005), and statsmodels
    distributes it as ``datasets/randhie/src/randhie.csv``. This copy keeps the columns named
    above, with their values and row order unchanged. The default has the rows with ``year == 1``,
    so that each person appears once.

    Examples
    --------
    >>> import zidep
    >>> zidep.datasets.load_rand_hie().shape
    (5638, 8)
    """
    check_flag("full", full)
    with resources.files(__name__).joinpath("rand_hie.csv").open("rb") as file:
        data = pd.read_csv(file)
    if full:
        return data
    return data[data["year"] == 1].drop(columns=_ABOUT_ROWS).reset_index(drop=True)
