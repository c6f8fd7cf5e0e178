"""The default: rules that pick and combine the other algorithms."""

from typing import ClassVar

from jaxopt_heur._protocol.algorithm import Algorithm, ProblemTraits
from jaxopt_heur._protocol.parameters import size
from jaxopt_heur.algorithms.auto.portfolio import Portfolio
from jaxopt_heur.algorithms.auto.staged import StagedSearch
from jaxopt_heur.algorithms.cma_es import CMAES
from jaxopt_heur.algorithms.de.l_shade import LSHADE
from jaxopt_heur.algorithms.de.success_rate import SuccessRateDE
from jaxopt_heur.algorithms.mts import MTS
from jaxopt_heur.algorithms.mvmo.classic import MVMO


class Auto(Algorithm):
    """Chooses from the dimension, the budget, integers, constraints and the flag `noisy`.

    With D variables and a budget of B = b·D evaluations, the first rule that fits decides::

        noisy, and D ≤ 300                      CMA-ES
        D > 300, or D ≥ 100 and b < 100·D       MTS
        constraints, a real variable, D ≤ 100   SQP, L-SHADE, SQP
        b ≤ 100                                 MVMO
        constraints, or integers only           L-SHADE, from min(18·D, max(16, B/300)) points
        D ≥ 20 and b ≥ 5000                     local search, success-rate DE, local search
        otherwise                               local search, that L-SHADE, local search

    The first local search gets clip(100/b, 0.02, 0.3) of the budget, and the last clip(200/b, 0.05, 0.3).

    The result's `algorithm` says what was run. The rules may improve from release to release; name
    an algorithm where a result must stay the same.

    Attributes:
        rule: 1 is the first release's: it has no rule with SQP, and runs MTS with the defaults of then.

    References:
        The rules are this library's own; see docs/choosing.md. The success-rate DE is a variant of
        Stanovov and Semenkin's L-SRTDE (CEC 2024), and the other algorithms cite their papers.

    Examples:
        >>> import jaxopt_heur as jh
        >>> jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, jh.Auto(), budget=3000).algorithm
        'local search, l-shade, local search'
    """

    name = "auto"
    summary = "chooses and combines the others by dimension, budget, integers, constraints and noise"

    rule: int = size(2, 1, 2)

    former_defaults: ClassVar = {"rule": [1]}

    def prepare(self, traits: ProblemTraits) -> Algorithm:
        dim, per_dim = traits.dim, traits.budget / traits.dim
        if traits.noisy and dim <= 300:
            return CMAES().prepare(traits)
        # A population that grows with the dimension would have too few generations.
        if dim > 300 or (dim >= 100 and per_dim < 100 * dim):
            first = {name: values[0] for name, values in MTS.former_defaults.items()}
            return (MTS() if self.rule > 1 else MTS(**first)).prepare(traits)
        if self.rule > 1 and traits.constrained and traits.integers < dim <= 100:
            return _under_constraints(traits)
        if per_dim <= 100:
            return MVMO().prepare(traits)

        explorer: Algorithm = _l_shade(traits)
        if traits.constrained or traits.integers == dim:  # a gradient is of no use
            return explorer
        if dim >= 20 and per_dim >= 5000:
            explorer = SuccessRateDE(population=20 * dim)
        return StagedSearch(
            explorer=explorer,
            opening=min(0.3, max(0.02, 100 / per_dim)),
            closing=min(0.3, max(0.05, 200 / per_dim)),
        )


def _l_shade(traits: ProblemTraits) -> Algorithm:
    return LSHADE(population=min(18 * traits.dim, max(16, traits.budget // 300))).prepare(traits)


def _opening(traits: ProblemTraits) -> float:
    """A descent that is still making progress may take 150·D evaluations, even if that is all of them."""
    return min(1.0, max(0.4, 150 * traits.dim / traits.budget))


def _under_constraints(traits: ProblemTraits) -> Portfolio:
    return Portfolio(
        explorer=_l_shade(traits),
        slots=32 + 2 * traits.dim,  # an equality takes two
        patience=0.15,
        opening=_opening(traits),
        closing=0.2,
    )
