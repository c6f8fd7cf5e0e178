"""The rules of earlier releases, which are kept so that their paused searches and campaigns carry on."""

from typing import Any

from jaxopt_heur._protocol.algorithm import Algorithm, ProblemTraits
from jaxopt_heur.algorithms.auto.former.portfolio import Portfolio
from jaxopt_heur.algorithms.auto.former.staged import StagedSearch
from jaxopt_heur.algorithms.mts import MTS
from jaxopt_heur.algorithms.mvmo.classic import MVMO


def choice(auto: Any, traits: ProblemTraits, today: Algorithm) -> Algorithm:
    """What `auto.rule` runs where today's rule runs `today`.

    Rule 1 had no portfolio, and other defaults for MTS. Rule 2 had none above 100 variables.
    """
    per_dim = traits.budget / traits.dim
    if auto.rule == 1 and isinstance(today, MTS):
        return MTS(**{name: values[0] for name, values in MTS.former_defaults.items()}).prepare(traits)
    if not isinstance(today, Portfolio) or (auto.rule == 2 and traits.dim <= 100):
        return today
    if per_dim <= 100:
        return MVMO().prepare(traits)
    if traits.constrained:
        return auto._l_shade(traits)
    opening, closing = min(0.3, max(0.02, 100 / per_dim)), min(0.3, max(0.05, 200 / per_dim))
    return StagedSearch(explorer=auto._differential(traits), opening=opening, closing=closing)
