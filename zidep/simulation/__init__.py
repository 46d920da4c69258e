"""The simulation study of Arends et al., as tidy frames.

Each function runs the paper's own grid by default. `python -m zidep.simulation` prints Tables
S.1, S.2 and S.3. All of them take the options of `estimates`.

Every frame starts with the columns that name a scenario: x_distribution, y_distribution,
x_inflation, y_inflation, copula and n.
"""

from zidep.simulation._study import bootstrap_table, bounds_table, estimates, estimator_table

__all__ = ["bootstrap_table", "bounds_table", "estimates", "estimator_table"]
