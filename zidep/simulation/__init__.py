"""The simulation study of Arends et al., as tidy frames.

Each function runs the paper's own grid by default. `python -m zidep.simulation` prints Tables
S.1, S.2 and S.3. All of them take these options:

margins : sequence of pairs of `ZeroInflated`
copulas : sequence of `Copula`
sample_sizes : sequence of int
    Every combination of the three is one scenario.
n_repetitions : int
    The number of samples in each scenario.
random_state : int, Generator or RandomState, optional
progress : bool
    Count the finished scenarios on standard error.

Every frame starts with the columns that name a scenario: x_distribution, y_distribution,
x_inflation, y_inflation, copula and n.

Examples
--------
>>> from zidep import simulation
>>> table = simulation.estimator_table(sample_sizes=[150], n_repetitions=20, random_state=0)
>>> table.columns[-5:].tolist()
['method', 'true_rho', 'mean', 'mse', 'sd']
"""

from zidep.simulation._study import bootstrap_table, bounds_table, estimates, estimator_table

__all__ = ["bootstrap_table", "bounds_table", "estimates", "estimator_table"]
