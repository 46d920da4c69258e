"""Real data that ship with the package."""

from importlib import resources

import pandas as pd

__all__ = ["load_rand_hie"]


def load_rand_hie() -> pd.DataFrame:
    """Load one year of health care use by 5,638 people in the RAND Health Insurance Experiment.

    Returns
    -------
    DataFrame
        A row for each person, with four counts and four amounts in dollars:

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

    Notes
    -----
    The RAND Corporation collected the data, which are in the public domain. Cameron and Trivedi
    prepared the extract for *Microeconometrics: Methods and Applications* (2005), and statsmodels
    distributes it as ``datasets/randhie/src/randhie.csv``. This copy keeps the rows with
    ``year == 1``, so that each person appears once, and the eight columns above. Values and row
    order are unchanged.

    Examples
    --------
    >>> import zidep
    >>> zidep.datasets.load_rand_hie().shape
    (5638, 8)
    """
    with resources.files(__name__).joinpath("rand_hie.csv").open("rb") as file:
        return pd.read_csv(file)
