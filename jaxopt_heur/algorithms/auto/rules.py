"""The default: rules that pick and combine the other algorithms."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from jaxopt_heur._protocol.algorithm import Algorithm, ProblemTraits
from jaxopt_heur._protocol.parameters import size
from jaxopt_heur.algorithms.auto import former
from jaxopt_heur.algorithms.auto.alternation import Alternation
from jaxopt_heur.algorithms.auto.former.portfolio import Portfolio
from jaxopt_heur.algorithms.auto.hopping import Hopping
from jaxopt_heur.algorithms.auto.noise import NoisySearch
from jaxopt_heur.algorithms.auto.restarts import Restarts
from jaxopt_heur.algorithms.cma_es import CMAES
from jaxopt_heur.algorithms.cma_es.mixed import MixedCMAES
from jaxopt_heur.algorithms.de.l_shade import LSHADE
from jaxopt_heur.algorithms.de.l_srtde import LSRTDE
from jaxopt_heur.algorithms.de.success_rate import SuccessRateDE
from jaxopt_heur.algorithms.mts import MTS
from jaxopt_heur.algorithms.mvmo.classic import MVMO

MOST_BATCH = 64


class Auto(Algorithm):
    """Chooses from the dimension, the budget, the kinds of variable, constraints and noise.

    The first rule that applies decides, with B the budget and b = B/D::

        a gradient, and no noise, integers or   L-BFGS, from starts of several kinds
        constraints
        noisy, and D ≤ 300, choices or a scale  CMA-ES, and an estimate of its point's mean
        unordered choices, a scale, or          neighbour search, SQP and CMA-ES in turn
        integers, no constraints and D ≤ 100
        D > 300, or D ≥ 100 and b < 100·D       MTS
        integers only, and b ≤ 100              MVMO
        integers only, or constraints and       L-SHADE, from min(18·D, max(16, B/300)) points
        D > 100
        constraints, or some integers           SQP, that L-SHADE, SQP
        40 ≤ b < 300, no x0                     quadratic model, SQP, coordinate search, CMA-ES, SQP
        b < 5000                                SQP, coordinate search, quadratic model, CMA-ES, SQP
        b ≥ 20,000                              SQP, coordinate search, L-SRTDE from 40·D points, SQP
        D < 20                                  SQP, coordinate search, that L-SHADE, SQP
        otherwise                               SQP, coordinate search, success-rate DE, SQP

    In a rule with SQP, each part before the global search keeps the budget while it makes progress.
    With `tol`, it makes short independent starts instead, each by these rules, until three agree.

    The result's `algorithm` says what was run. The rules may improve from release to release; name
    an algorithm where a result must stay the same.

    Attributes:
        rule: 1 and 2 are the rules of releases 0.1.0 and 0.2.0.
        batch: How many points can be evaluated at once; `minimize` takes it from `workers`. Line searches
            try so many steps together, and populations are multiples of it.

    References:
        The rules are this library's own; see docs/choosing.md. The success-rate DE is a variant of
        `LSRTDE`, and the coordinate search builds on Swarzberg, Seront and Bersini's STEP (1994).

    Examples:
        >>> import jaxopt_heur as jh
        >>> jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, jh.Auto(), budget=3000).algorithm
        'sqp, coordinate search, quadratic model, cma-es, sqp'
    """

    name = "auto"
    summary = "chooses and combines the others by dimension, budget, integers, constraints and noise"

    needs_box = False

    rule: int = size(3, 1, 3)
    batch: int = size(1, 1, MOST_BATCH)

    former_defaults: ClassVar = {"rule": [1, 2]}

    def for_workers(self, count: int) -> "Auto":
        if self.rule == 1 or "batch" in self._given():
            return self
        return self.with_parameters(batch=min(count, MOST_BATCH))

    def as_stored(self, stored: Mapping[str, Any]) -> tuple[Self, list[str]]:
        """A search keeps the batch that it began with, whatever `workers` it has now."""
        algorithm, notes = super().as_stored(stored)
        if "batch" in self._given():
            return algorithm, notes
        return algorithm.with_parameters(batch=stored.get("batch", 1)), notes

    def prepare(self, traits: ProblemTraits) -> Algorithm:
        if self.rule == 1 and self.batch > 1:
            raise ValueError("Auto's rule 1 has no batch; leave one of them out.")
        if traits.tolerance is None or traits.noisy:  # under noise no two starts would agree
            return self._by_rule(traits)
        share = max(20 * traits.dim, min(300 * traits.dim, traits.budget // 6))
        search = self._by_rule(traits._replace(budget=share))
        return Restarts(search=search, first_share=share, tolerance=traits.tolerance)

    def _by_rule(self, traits: ProblemTraits) -> Algorithm:
        if self.rule < 3:
            if traits.choices or traits.has_window:
                raise ValueError(f"Auto's rule {self.rule} takes no scale and no unordered choice.")
            return former.choice(self, traits, self._choice(traits))
        if traits.has_gradient and not (traits.noisy or traits.integers or traits.constrained):
            return Hopping(explorer=CMAES().prepare(traits) if traits.dim <= 100 else None)
        is_plain = not (traits.choices or traits.has_window)
        if traits.noisy and (traits.dim <= 300 or not is_plain):
            return self._for_noise(traits)
        if not is_plain or (traits.integers and not traits.constrained and traits.dim <= 100):
            return self._alternation(traits)
        chosen = self._choice(traits)
        return dataclasses.replace(chosen, rechecks=True) if isinstance(chosen, Portfolio) else chosen

    def _mixed_cma_es(self, traits: ProblemTraits, **parameters: Any) -> Any:
        population = self._filled(CMAES().prepare(traits).population)
        # Rounded up, so that more spaces share a compilation.
        parameters["most_options"] = traits.choices and max(8, 1 << (traits.most_options - 1).bit_length())
        return MixedCMAES(population=population, choices=traits.choices, **parameters).prepare(traits)

    def _for_noise(self, traits: ProblemTraits) -> NoisySearch:
        search = self._mixed_cma_es(traits._replace(budget=4 * traits.budget), stagnation=False)
        repeats = min(32, max(8, traits.budget // 200))
        return NoisySearch(search=search, window=7 + traits.dim // 2, repeats=repeats)

    def _alternation(self, traits: ProblemTraits) -> Alternation:
        has_reals, ordered = traits.integers < traits.dim, traits.dim - traits.choices
        is_modelled = traits.integers > 0 and not traits.constrained and 2 <= ordered <= 24
        return Alternation(
            explorer=self._mixed_cma_es(traits),
            choices=traits.choices,
            kinds=("neighbour search",) * bool(traits.integers) + ("sqp",) * has_reals,
            modelled=ordered * is_modelled,
            slots=(32 + 2 * traits.dim) * (traits.constrained and has_reals),
            trials=self.batch,
        )

    def _choice(self, traits: ProblemTraits) -> Algorithm:
        dim, per_dim = traits.dim, traits.budget / traits.dim
        if traits.noisy and dim <= 300:
            return CMAES(population=self._filled(CMAES().prepare(traits).population)).prepare(traits)
        # A population that grows with the dimension would have too few generations.
        if dim > 300 or (dim >= 100 and per_dim < 100 * dim):
            return MTS().prepare(traits)
        if traits.integers == dim and per_dim <= 100 and self.batch == 1:  # it asks for one point at a time
            return MVMO().prepare(traits)
        if traits.integers == dim or (traits.constrained and dim > 100):
            return self._l_shade(traits)
        if traits.constrained or traits.integers:
            return self._around_l_shade(traits)
        return self._for_short_budgets(traits) if per_dim < 5000 else self._for_long_budgets(traits)

    def _filled(self, points: int) -> int:
        """The least multiple of `batch` that holds them."""
        return -(-points // self.batch) * self.batch

    def _filling(self, kind: type[LSHADE | LSRTDE], population: int, traits: ProblemTraits) -> Algorithm:
        """A DE of that kind whose sizes fill the `batch`."""
        first, final = self._filled(population), max(4, self.batch)
        return kind(population=first, final_population=final, batch=self._filled(32)).prepare(traits)

    def _l_shade(self, traits: ProblemTraits) -> Algorithm:
        return self._filling(LSHADE, min(18 * traits.dim, max(16, traits.budget // 300)), traits)

    def _wide_l_srtde(self, traits: ProblemTraits) -> Algorithm:
        return self._filling(LSRTDE, 40 * traits.dim, traits)

    def _differential(self, traits: ProblemTraits) -> Algorithm:
        is_large = traits.dim >= 20 and traits.budget >= 5000 * traits.dim
        return SuccessRateDE(population=20 * traits.dim) if is_large else self._l_shade(traits)

    def _around_l_shade(self, traits: ProblemTraits) -> Portfolio:
        return Portfolio(
            explorer=self._l_shade(traits),
            slots=(32 + 2 * traits.dim) * traits.constrained,  # an equality takes two
            trials=self.batch,
            patience=0.15,
            opening=_ample_opening(traits),
            closing=0.2,
        )

    def _for_short_budgets(self, traits: ProblemTraits) -> Portfolio:
        # SQP has dealt with the smooth bowls, so CMA-ES starts with a population for rugged functions.
        is_ample = traits.budget >= 300 * traits.dim
        population = self._filled(CMAES().prepare(traits).population * (3 if is_ample else 1))
        explorer = CMAES(population=population, sigma=0.2 if is_ample else 0.1, doublings=2 * is_ample)
        return Portfolio(
            explorer=explorer.prepare(traits),
            by_coordinates=True,
            model_batch=self._filled(8),
            samples=20 * traits.dim if is_ample else max(4 * traits.dim, traits.budget // 12),
            # A descent might leave no time for the model, which can go first if it takes a tenth at most.
            model_first=not is_ample and not traits.has_starts and traits.budget >= 40 * traits.dim,
            trials=self.batch,
            patience=0.05 if is_ample else 0,
            opening=_ample_opening(traits),
            closing=0.1 if is_ample else 0.15,
        )

    def _for_long_budgets(self, traits: ProblemTraits) -> Portfolio:
        # A DE of the usual size would settle long before the end, so a lavish budget buys breadth and hops.
        is_lavish = traits.budget >= 20_000 * traits.dim
        return Portfolio(
            explorer=self._wide_l_srtde(traits) if is_lavish else self._differential(traits),
            by_coordinates=True,
            trials=self.batch,
            extra_hops=80,
            opening=0.02,
            closing=0.3 if is_lavish else 0.05,
        )


def _ample_opening(traits: ProblemTraits) -> float:
    """A descent that is still making progress may take 150·D evaluations, even if that is all of them."""
    return min(1.0, max(0.4, 150 * traits.dim / traits.budget))
