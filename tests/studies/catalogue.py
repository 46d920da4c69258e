"""The studies: small simulated data sets of the kinds that users really have.

To add one, write a function that changes a `Simulation`, and name the calls that it cannot expect
to be simply right. Every call then meets it.
"""

import numpy as np
import pandas as pd
from scipy import signal

import zidep
from tests.studies.judge import STUDIES, Limit, Refused, Warned, study
from tests.studies.simulation import copula, costs, hurdles, readings

__all__ = ["STUDIES"]


def raw_counts(s):
    s.values, s.record, s.keep = readings, lambda X: X, lambda X: slice(None)


def raw_counts_and_depth(s):
    raw_counts(s)
    s.options["exposure"] = s.reads


def reads_as_exposure(s):
    s.options["exposure"] = s.reads


def without_strata(s):
    s.donors_differ = False


NOT_A_RATE = Limit("reading.md", "Counts that are not Poisson readings")
NO_COUNTS = Warned("needs raw counts", raw_counts)
NOT_POISSON = Warned("clearly not Poisson", raw_counts)
TOO_RARE = Limit("two-conditions.md", "Very rare columns seldom show a difference")
FEATURES_AS_THEY_ARE = Limit("screening.md", "takes normalized features as they are")
NORMALIZED = {
    "everywhere": Warned("normalized counts.*reads as exposure", reads_as_exposure),
    "selector": FEATURES_AS_THEY_ARE,
    **dict.fromkeys(
        ["rate", "differences", "moderator"], Warned("normalized counts", raw_counts_and_depth)
    ),
}

# Values


@study("Poisson readings")
def plain(s):
    pass


@study("A copula", rate=NOT_A_RATE)
def with_copula(s):
    s.values = copula


@study("Hurdles", rate=NOT_A_RATE)
def with_hurdles(s):
    s.values = hurdles


@study("Counts capped at 5", rate=NOT_POISSON)
def capped(s):
    s.values = lambda *drawn: readings(*drawn).clip(max=5)


@study("Events that are mostly counted twice", rate=NOT_POISSON)
def counted_twice(s):
    s.values = lambda rng, *drawn: (X := readings(rng, *drawn)) + rng.binomial(X, 0.85)


@study("Costs", rate=NO_COUNTS)
def with_costs(s):
    s.values = costs


@study("Very rare events", [3000, 2000] * 6, differences=TOO_RARE, moderator=TOO_RARE)
def very_rare(s):
    s.mean = s.mean * 0 + 0.06


@study("Means of a million")
def huge(s):
    s.follow(np.full(s.n, 1e6))


@study("Logged counts")
def logged(s):
    s.record = lambda X: np.log1p(X).astype(np.float32)


@study("Counts less a background")
def nearly_whole(s):
    s.record = lambda X: (X - 0.05).clip(min=0)


@study(
    "Logged and scaled counts",
    rate=NO_COUNTS,
    **dict.fromkeys(["differences", "moderator"], Warned("transformed counts", raw_counts)),
)
def transformed(s):
    other_depths(s, has_exposure=False)
    s.record = lambda X: np.log1p(X) / np.log1p(X).std(axis=0)


@study("Counts per million", **NORMALIZED)
def per_million(s, is_scaled=True):
    s.mean = s.mean / 2
    s.reads = 3000 * s.depth()
    s.options = {}
    s.record = lambda X: X * np.where(is_scaled, 1e6 / s.reads, 1)[:, np.newaxis]


@study(
    "Counts per million, but for the two largest donors",
    **NORMALIZED | {"everywhere": Warned("normalized counts", raw_counts_and_depth)},
)
def partly_normalized(s):
    per_million(s, is_scaled=s.donor > 1)


@study("Percentages, corrected for length", **NORMALIZED)
def in_percent(s):
    per_million(s)
    lengths = s.rng.lognormal(0, 0.5, s.p)
    s.record = lambda X: (100 * X / lengths / s.reads[:, np.newaxis]).round(5)


def with_threshold(s):
    noisy = s.record
    s.record = lambda X: np.where((Y := noisy(X)) < 1e-5, 0, Y).round(3)


@study("Rounding noise around zero", everywhere=Refused("below a threshold", with_threshold))
def rounding_noise(s):
    noise = s.rng.uniform(-1e-6, 1e-6, (s.n, 1))
    s.record = lambda X: X + noise


def complete_rows(s):
    s.keep = lambda X: s.donor >= 4


@study("Missing in blocks", differences=Refused("missing values.*dropna", complete_rows))
def missing_in_blocks(s):
    is_missing = (s.donor[:, np.newaxis] // 2 == np.arange(s.p) % 3) & (s.donor < 4)[:, np.newaxis]
    s.record = lambda X: np.where(is_missing, np.nan, X)


@study(
    "Without the rows that are all zeros",
    [3000, 2000] * 6,
    n_columns=30,
    everywhere=Warned("all zeros seem to be missing", raw_counts),
    one_fit=Limit("recipes.md", "One pair cannot show that"),
    differences=TOO_RARE,
    moderator=TOO_RARE,
)
def pivoted(s):
    s.mean = s.mean * 0 + 0.05
    s.keep = lambda X: X.any(axis=1)


# Exposure


@study("Depths")
def depths(s):
    s.depth()


@study("Tied durations, in other shares in each condition", rate=NO_COUNTS)
def durations(s):
    months = np.where(s.rng.random(s.n) < np.where(s.t, 0.8, 0.2), 12, 3)
    s.follow(months / 6)
    s.values, s.options["exposure"], s.margins_change = costs, months, True


@study("Exposures of 0, without events")
def unexposed(s):
    is_exposed = s.rng.random(s.n) > 0.1
    s.follow(is_exposed)
    s.options["exposure"] = s.depth() * is_exposed


@study("Durations that were cut to whole years", everywhere=Warned("is 0 in", reads_as_exposure))
def cut_durations(s):
    s.reads = s.depth()
    s.options["exposure"] = np.floor(s.reads)


@study("Populations over three orders")
def populations(s):
    s.follow(np.full(s.n, 5))
    s.depth(sd=1.5)


@study("Size factors")
def size_factors(s):
    others = readings(s.rng, s.rng.normal(size=(s.n, 600)), 0.5 * s.depth()[:, np.newaxis])
    s.options["exposure"] = zidep.size_factors(others)


# Covariates


@study("Covariates that are noise")
def noise(s):
    s.options["covariates"] = s.rng.normal(size=(s.n, 3))


@study("A curve in a covariate")
def curve(s):
    age = s.options["covariates"] = s.rng.uniform(-1.7, 1.7, s.n)
    s.follow(np.exp(np.column_stack([age, np.abs(age)]) @ s.rng.normal(0.4, 0.2, (2, s.p))))


def as_categorical(s):
    s.options["covariates"] = pd.Categorical(s.options["covariates"])


MISSED = Warned("still follow the covariates.*categorical", as_categorical)


# Each donor has only about five rows of each age.
@study("A jump at one age", (150,) * 32, pairs=MISSED, one_fit=MISSED, selector=MISSED, rate=MISSED)
def jump(s):
    age = s.options["covariates"] = s.rng.integers(18, 50, s.n)
    s.follow(np.where(age < 26, 8, 1))


@study("A season that is seen once and a half")
def season(s):
    week = pd.date_range("2015", periods=78, freq="W")[s.rng.integers(78, size=s.n)]
    s.follow(np.exp(np.cos(2 * np.pi * week.day_of_year.to_numpy() / 365.25)))
    s.options["covariates"] = week


@study("Labels whose effect multiplies the depth")
def labels_times_depth(s):
    kind = s.rng.integers(4, size=s.n)
    s.follow(np.exp(np.linspace(-1.5, 1.5, 4))[kind])
    s.effects(kind, 0.5)
    s.depth()
    s.options["covariates"] = pd.Categorical(kind)


@study("Days that resemble their neighbours")
def autocorrelated(s):
    s.smooth = lambda noise: signal.lfilter([0.6], [1, -0.8], noise, axis=0)
    s.options["coordinates"] = np.arange(s.n)


# Donors


@study("Donors of 5,000 down to 30 rows", (5000, 2000, 1000, 800, 400, 300, 200, 100, 50, 30))
def unequal_donors(s):
    s.effects(s.donor, 0.2)
    s.donors_differ = True


@study("Hundreds of donors of 15 rows", (15,) * 400, rate=Warned("too small", without_strata))
def small_donors(s):
    s.effects(s.donor, 0.1)
    s.donors_differ = True


@study(
    "Donors with unlike means", differences=Limit("two-conditions.md", "means count as association")
)
def unlike_means(s):
    s.effects(s.donor, 0.7)
    s.donors_differ = s.margins_change = True


@study("One donor carries some pairs")
def one_carries(s):
    s.spare_loading, s.donors_differ = 0.9 * (s.donor == 0)[:, np.newaxis], True


@study("Signs that vary between donors")
def signs_vary(s):
    s.spare_loading = np.tanh(s.rng.normal(0, 0.6, (s.donor.max() + 1, s.p)))[s.donor]
    s.donors_differ = True


@study("Four samples of each donor", (250, 150) * 16)
def samples_within_donors(s):
    s.patient, s.donors_differ = s.donor // 4, True
    s.spare_loading = np.tanh(s.rng.normal(0, 0.6, (8, s.p)))[s.patient]


# Conditions


@study("Other means in one condition")
def other_means(s):
    s.effects(s.t, 0.5)
    s.donors_differ = s.margins_change = True


@study("Other means, and a copula", rate=NOT_A_RATE)
def other_means_of_copula(s):
    other_means(s)
    s.values = copula


@study("Other depths")
def other_depths(s, has_exposure=True):
    s.follow(np.where(s.t, 0.4, 1))
    if has_exposure:
        s.options["exposure"] = s.depth() * np.where(s.t, 0.4, 1)
    s.donors_differ = s.margins_change = True


@study(
    "Other overdispersion", differences=Limit("two-conditions.md", "varies more from row to row")
)
def other_overdispersion(s):
    sd = np.where(s.t, 1.3, 0.8)[:, np.newaxis]
    s.values = lambda rng, z, mean: readings(rng, sd * z, mean)
    s.donors_differ = s.margins_change = True


@study("Other shares of zeros", rate=NOT_A_RATE)
def other_shares_of_zeros(s):
    s.follow(np.where(s.t, 0.4, 0.15))
    s.values, s.donors_differ, s.margins_change = hurdles, True, True


@study("Commoner claims, as costs", rate=NO_COUNTS, differences=Warned("sums of costs", raw_counts))
def commoner_claims(s):
    s.follow(np.where(s.t, 0.9, 0.3))
    s.values, s.donors_differ, s.margins_change = costs, True, True


@study("Another mix of strata")
def other_mix(s):
    kind = s.options["strata"] = (s.rng.random(s.n) < np.where(s.t, 0.7, 0.3)) * 1
    s.effects(kind, 0.7)
    s.spare_loading, s.spare_repeats, s.margins_change = 0.8 * kind[:, np.newaxis], True, True


@study("A mean that changes in one stratum")
def one_stratum_changes(s):
    kind = s.options["strata"] = s.rng.integers(3, size=s.n)
    s.follow(np.where((kind == 0) & (s.t == 1), 4, 1))
    s.spare_loading, s.spare_repeats = 0.8 * (kind == 0)[:, np.newaxis], True
    s.donors_differ = s.margins_change = True


@study("One condition with a fifteenth of the rows", (1500, 100) * 6)
def unequal_conditions(s):
    s.effects(s.t, 0.5)
    s.donors_differ = s.margins_change = True
