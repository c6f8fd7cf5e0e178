"""One descent from a guess, or as many from sampled starts as the fit turns out to need.

Each step is one evaluation of the slopes, whether of a sample or in a descent. So there is a single phase,
and on an accelerator no fit ever waits for another's stage.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_heur._numerics import flow
from jaxopt_heur._protocol import parameters
from jaxopt_heur._protocol.algorithm import Algorithm, EvaluationPhase, Pace, Slopes, Task, state_class
from jaxopt_heur.algorithms.least_squares import descent, evidence, starts
from jaxopt_heur.algorithms.least_squares.descent import RUNNING, UNUSABLE, Descent, Manner, Terrain
from jaxopt_heur.algorithms.least_squares.evidence import Evidence
from jaxopt_heur.algorithms.least_squares.linear_algebra import covariance
from jaxopt_heur.algorithms.least_squares.starts import Starts

_SAMPLING, _EXPLORING, _FINISHING = range(3)
_STEPS_BETWEEN_WAITS = 5  # on an accelerator

# A descent that explores stays off the bounds, where a peak of no height would lose its slopes.
_EXPLORING_REACH, _EXPLORING_VALLEY_AFTER, _MOST_EXPLORING_STEPS = 0.7, 10, 200
_SETTLED = 0.01  # it ends at a gain of this share of one residual's variance,
_HOPELESS = 0.004  # or of its distance from the best minimum


@state_class
class Global:
    stage: Array
    starts: Starts
    evidence: Evidence
    is_in_doubt: Array


@state_class
class State:
    descent: Descent
    search: Global | None


class LeastSquares(Algorithm):
    """For a problem whose function is a `Misfit`. It ends by itself, whatever the budget.

    Attributes:
        linear: A flag for each variable; see `Terrain`.
        heights: For each other variable, flags of the linear ones that scale its effect.
        is_quadratic: Whether the loss is a plain sum of squares.
    """

    name = "least-squares"
    summary = "Levenberg-Marquardt descents"
    in_unit_cube = False
    usual_batch = 1

    linear: tuple[bool, ...] = parameters.fixed()
    heights: tuple[tuple[bool, ...], ...] = parameters.fixed()
    is_global: bool = parameters.switch(False)
    is_quadratic: bool = parameters.switch(True)
    effort: float = parameters.number(1)
    epsilon: float = parameters.number(2.0**-52)

    @property
    def usual_evaluations(self) -> int:
        """Roughly how many a fit takes."""
        return 300 if self.is_global else 10

    def blank_slopes(self) -> Slopes:
        zero, vector, matrix = (np.zeros((len(self.linear),) * rank) for rank in range(3))
        return Slopes(zero, vector, matrix, None if self.is_quadratic else matrix, zero, zero)  # type: ignore[arg-type]

    def state_bytes(self, dim: int, continuous: int) -> int:
        """About, and with its `diagnostics`."""
        return 8 * (3 * dim**2 + 12 * dim + 50)

    def _terrain(self, task: Task) -> Terrain:
        assert task.lower is not None and task.upper is not None
        return Terrain(task.lower, task.upper, jnp.array(self.linear), jnp.asarray(self.epsilon))

    def _sample(self, terrain: Terrain, old: Starts, known: Evidence) -> tuple[Starts, Array]:
        """Linear variables begin at zero, so that nothing large cancels. Other losses need them close."""
        new, x = starts.drawn(old, known, terrain, np.array(self.linear))
        if self.is_quadratic:
            return new, jnp.where(terrain.is_linear, jnp.clip(0, terrain.lower, terrain.upper), x)
        # Counts need a positive mean.
        positive = jnp.where((x < 0) & (terrain.upper > 0), terrain.upper * x / terrain.lower, x)
        return new, jnp.where(terrain.is_linear, jnp.where(old.promise < jnp.inf, old.candidate, positive), x)

    def init(self, task: Task, stream: Array) -> State:
        terrain = self._terrain(task)
        x = terrain.lower / 2 + terrain.upper / 2 if task.starts is None else task.starts[0]
        if not self.is_global:
            return State(descent=descent.first(x, self.blank_slopes()), search=None)
        samples, stage = starts.first(task.draws(stream), x), _EXPLORING
        if task.starts is None:
            (samples, x), stage = self._sample(terrain, samples, evidence.none(x)), _SAMPLING
        search = Global(
            stage=jnp.int32(stage), starts=samples, evidence=evidence.none(x), is_in_doubt=jnp.bool_(False)
        )
        return State(descent=descent.first(x, self.blank_slopes()), search=search)

    def _after_sample(self, last: Descent, search: Global) -> Global:
        cost = last.slopes.cost
        promise = (
            cost * (1 + 1e-12) - last.gain if self.is_quadratic else cost
        )  # no less than its rounding error
        promise = jnp.where(last.ending == UNUSABLE, jnp.inf, promise)
        return flow.replace(
            search,
            starts=starts.with_sample(search.starts, last.trial, promise),
            evidence=evidence.with_sample(search.evidence, last.slopes, promise),
        )

    def _after_descent(self, terrain: Terrain, last: Descent, search: Global) -> Global:
        is_odd = evidence.looks_odd(last, terrain, np.array(self.heights))
        known = evidence.with_descent(
            search.evidence, last, terrain, is_odd, search.starts.kind == starts.ANYWHERE
        )
        ends, is_in_doubt = evidence.verdict(known, last, terrain, jnp.asarray(self.effort))
        return Global(
            stage=jnp.where(ends, _FINISHING, _SAMPLING),
            starts=starts.next_round(search.starts, known, terrain),
            evidence=known,
            is_in_doubt=is_in_doubt,
        )

    def _restarted(self, terrain: Terrain, last: Descent, search: Global) -> State:
        """At the next sample, the round's best sample, or the best minimum."""
        is_ready = (search.stage == _SAMPLING) & (search.starts.left <= 0)
        samples, x = self._sample(terrain, search.starts, search.evidence)
        x = jnp.where(
            is_ready, search.starts.candidate, jnp.where(search.stage == _SAMPLING, x, search.evidence.x)
        )
        search = flow.select(
            is_ready, flow.replace(search, stage=_EXPLORING), flow.replace(search, starts=samples)
        )
        return State(descent=descent.restarted(last, x), search=search)

    def _tell(self, task: Task, state: State, points: Array, _: Array, slopes: Slopes) -> State:
        terrain, search = self._terrain(task), state.search
        if search is None:
            return State(
                descent=descent.told(state.descent, points[0], slopes, terrain, Manner()), search=None
            )
        is_sample, explores = search.stage == _SAMPLING, search.stage == _EXPLORING
        rough = Manner(is_sample, _EXPLORING_REACH, _EXPLORING_VALLEY_AFTER)
        manner = flow.select(is_sample | explores, rough, Manner())
        last = flow.typed_like(state.descent, descent.told(state.descent, points[0], slopes, terrain, manner))
        # Only for a sum of squares does one step solve for the linear variables, and foretell the cost.
        sample_steps = 1 if self.is_quadratic or not any(self.linear) else 2
        ends_sample = is_sample & ((last.steps >= sample_steps) | (last.ending == UNUSABLE))
        ends_descent = explores & _has_explored(last, search.evidence.cost)
        search = flow.when(ends_sample, lambda search: self._after_sample(last, search), search)
        search = flow.when(ends_descent, lambda search: self._after_descent(terrain, last, search), search)
        last = flow.replace(last, ending=jnp.where(is_sample, RUNNING, last.ending).astype(jnp.int32))
        state = State(descent=last, search=search)
        return flow.when(ends_sample | ends_descent, lambda _: self._restarted(terrain, last, search), state)

    def phases(self, task: Task) -> list[EvaluationPhase]:
        def ask(_: Task, state: State) -> tuple[State, Array, int]:
            return state, state.descent.trial[None], 1

        pace = Pace(repeats=_STEPS_BETWEEN_WAITS, brief=True)
        return [EvaluationPhase(lambda _: jnp.bool_(True), 1, ask, self._tell, pace, reads_slopes=True)]

    def has_converged(self, state: State) -> Array:
        return state.descent.ending != RUNNING

    def diagnostics(self, task: Task, state: State) -> dict[str, Array]:
        """The answer itself. The best point that the ledger knows may be a sample."""
        last, slopes, terrain = state.descent, state.descent.slopes, self._terrain(task)
        information = slopes.curvature if slopes.information is None else slopes.information
        ridge = jnp.maximum(1e-14, 100 * terrain.epsilon**2)
        has_effect = descent.has_effect(last, terrain, np.array(self.heights))
        information = jnp.where(has_effect[:, None] & has_effect, information, 0)
        return {
            "x": last.x,
            "cost": slopes.cost,
            "rounding": descent.rounding(last, terrain),
            "points": slopes.points,
            "ending": last.ending,
            "covariance": covariance(information, terrain.is_free, ridge),
            "is_in_doubt": jnp.bool_(False) if state.search is None else state.search.is_in_doubt,
        }


def _has_explored(last: Descent, least: Array) -> Array:
    cost = last.slopes.cost
    trifle = jnp.maximum(_SETTLED * cost / last.slopes.points, _HOPELESS * (cost - least))
    return (
        (last.ending != RUNNING)
        | ((last.gain <= trifle) & (last.steps > 2))
        | (last.steps > _MOST_EXPLORING_STEPS)
    )
