"""Quasi-Newton descent in a box, as phases: SQP, or a log-barrier interior-point method.

Gradients are forward differences until those stop giving progress, then central ones. Values are
divided by the first gradient's size, and the difference steps follow the rounding noise of the
values and of the variables, so that the problem's scale does not matter. Whole variables stay put.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxopt_heur._numerics import maths
from jaxopt_heur._numerics.flow import diagonal, replace, select, stored, when
from jaxopt_heur._protocol.algorithm import EvaluationPhase, Pace, Phase, Task, UpdatePhase, state_class
from jaxopt_heur.algorithms.local_search import differences
from jaxopt_heur.algorithms.local_search.quasi_newton import Vector, barrier_step, bfgs, bounded_step

IDLE, _GRADIENT, _DIRECTION, _LINE = range(4)
PACE = Pace("descent")  # also for the phase in which an owner starts the next search

_FIRST_STEP = 0.1  # of the box, along the steepest variable
_LINE_TOLERANCE = 0.15  # a gradient costs D evaluations, so a few more for a good step pay
_LINE_TRIES = 12
_FIRST_BARRIER = 1e-4
_INSIDE = 1e-3  # how far from the walls the interior-point method starts


@state_class
class Descent:
    stage: Int[Array, ""]
    x: Float[Array, " dim"]
    value: Float[Array, ""]
    last_evaluation: Int[Array, ""]  # no new iteration starts beyond this count
    scale: Float[Array, ""]  # the first gradient's largest entry, by which values are divided
    gradient: Float[Array, " continuous"]
    slopes: Float[Array, " continuous"]  # the differences being gathered, in the objective's units
    central: Bool[Array, ""]
    halfway: Bool[Array, ""]  # through a central difference
    inverse: Float[Array, "continuous continuous"]  # of the model's Hessian
    updates: Int[Array, ""]  # of the model; -1 before the first gradient
    moved: Float[Array, " continuous"]  # since `gradient` was taken
    noise: Float[Array, ""]  # of a value, in units of `scale`
    barrier: Float[Array, ""]  # its weight μ; 0 for SQP
    direction: Float[Array, " continuous"]
    slope: Float[Array, ""]  # of the merit along `direction`
    length: Float[Array, ""]  # of the next trial step
    longest: Float[Array, ""]  # step that stays in the box
    tries: Int[Array, ""]
    best_length: Float[Array, ""]
    best_merit: Float[Array, ""]  # of this line search, relative to its start
    best_value: Float[Array, ""]


def _offsets(task: Task, state: Descent) -> tuple[Vector, Vector]:
    """For each variable, where the first difference goes and where the second."""
    x, epsilon = state.x[: task.continuous], float(jnp.finfo(task.dtype).eps)
    balanced = 2 * jnp.sqrt(state.noise * jnp.abs(diagonal(state.inverse)))
    step = jnp.where(state.updates > 0, jnp.clip(balanced, epsilon**0.75, epsilon**0.3), epsilon**0.5)
    step = jnp.maximum(step, 32 * task.resolution[: task.continuous])
    step = stored(
        lambda: jnp.minimum(jnp.where(state.central, differences.CENTRAL_FACTOR * step, step), 0.25)
    )
    first, second = differences.sides(x, step)
    return (x + first) - x, (x + second) - x


def _ask_gradient(task: Task, state: Descent) -> tuple[Descent, Float[Array, "points dim"], int]:
    offsets = jnp.where(state.halfway, *_offsets(task, state)[::-1])
    return state, differences.probes(task, state.x, offsets), task.continuous


def _tell_gradient(
    task: Task, state: Descent, _: Float[Array, "continuous dim"], values: Float[Array, " continuous"]
) -> Descent:
    first, second = _offsets(task, state)
    slopes = (values - state.value) / jnp.where(state.halfway, second, first)
    slopes = jnp.where(state.halfway, differences.central(state.slopes, first, slopes, second), slopes)
    halfway = state.central & ~state.halfway
    return replace(state, slopes=slopes, halfway=halfway, stage=jnp.where(halfway, _GRADIENT, _DIRECTION))


def _update_model(task: Task, state: Descent) -> Descent:
    slopes = jnp.where(jnp.isfinite(state.slopes), state.slopes, 0)
    steepest = jnp.abs(slopes).max()
    scale = jnp.where((state.updates < 0) & (steepest > 0), steepest, state.scale)
    gradient = slopes / scale
    step, change = state.moved, gradient - state.gradient
    curvature, step_size, change_size = (step * change).sum(), (step * step).sum(), (change * change).sum()
    is_convex = curvature > 1e-10 * jnp.sqrt(step_size) * jnp.sqrt(change_size)

    def update(inverse: Array) -> Array:
        # The first curvature seen sets the model's scale (Nocedal and Wright, eq. 6.20).
        return bfgs(
            inverse * jnp.where(state.updates > 0, 1, curvature / change_size / _FIRST_STEP), step, change
        )

    rounding = (jnp.abs(gradient) * task.resolution[: task.continuous]).sum()
    return replace(
        state,
        scale=scale,
        gradient=gradient,
        inverse=when(is_convex, update, state.inverse),
        updates=jnp.where(state.updates < 0, jnp.where(steepest > 0, 0, -1), state.updates + is_convex),
        moved=jnp.zeros_like(step),
        noise=jnp.finfo(task.dtype).eps * jnp.abs(state.value) / scale + rounding,
    )


def _after_failure(state: Descent) -> Descent:
    return replace(state, stage=jnp.where(state.central, IDLE, _GRADIENT), central=jnp.bool_(True))


def _wall_distances(task: Task, x: Float[Array, " dim"]) -> tuple[Vector, Vector]:
    least = task.resolution[: task.continuous]
    return jnp.maximum(x[: task.continuous], least), jnp.maximum(1 - x[: task.continuous], least)


def _interpolated_length(
    state: Descent, merit: Float[Array, ""], improved: Bool[Array, ""]
) -> Float[Array, ""]:
    """The minimum of the parabola through φ(0), φ'(0) and φ(length), kept within safe limits."""
    above_tangent = merit - state.slope * state.length
    ratio = jnp.where(above_tangent > 0, -state.slope * state.length / (2 * above_tangent), jnp.inf)
    ratio = jnp.where(improved, jnp.minimum(ratio, 10), jnp.clip(ratio, 0.02, 0.5))
    return jnp.minimum(ratio * state.length, state.longest)


class LocalSearch:
    """`method` is "sqp" or "interior-point". The owner calls `start`, and waits for `IDLE`."""

    def __init__(self, method: str) -> None:
        self._interior = method == "interior-point"

    def init(self, task: Task) -> Descent:
        zero, vector, no = task.full(0), task.full(0, task.continuous), jnp.bool_(False)
        return Descent(
            stage=jnp.int32(IDLE),
            x=task.full(0.5, task.dim),
            value=task.full(jnp.inf),
            last_evaluation=jnp.int32(0),
            scale=task.full(1),
            gradient=vector,
            slopes=vector,
            central=no,
            halfway=no,
            inverse=_FIRST_STEP * jnp.eye(task.continuous, dtype=task.dtype),
            updates=jnp.int32(-1),
            moved=vector,
            noise=zero,
            barrier=task.full(_FIRST_BARRIER if self._interior else 0),
            direction=vector,
            slope=zero,
            length=task.full(1),
            longest=task.full(1),
            tries=jnp.int32(0),
            best_length=zero,
            best_merit=zero,
            best_value=zero,
        )

    def start(
        self, task: Task, x: Float[Array, " dim"], value: Float[Array, ""], allowance: Int[Array, ""] | int
    ) -> Descent:
        """A search from `x` that may spend about `allowance` evaluations."""
        state = replace(
            self.init(task),
            stage=jnp.where(value < jnp.inf, _GRADIENT, IDLE),
            x=x,
            value=value,
            last_evaluation=task.evaluations + jnp.minimum(allowance, task.budget - task.evaluations),
        )
        if not self._interior:
            return state
        # A start on a wall first takes one step inside, whatever that does to its value.
        inward = jnp.clip(x, _INSIDE, 1 - _INSIDE)[: task.continuous] - x[: task.continuous]
        is_entering = (inward != 0).any() & (value < jnp.inf)
        entering = replace(state, stage=_LINE, direction=inward, tries=_LINE_TRIES, best_merit=jnp.inf)
        return select(is_entering, entering, state)

    def start_unevaluated(self, task: Task, x: Float[Array, " dim"], allowance: Int[Array, ""]) -> Descent:
        """Like `start`, with a first step of no length that finds the value."""
        return replace(
            self.start(task, x, task.full(jnp.inf), allowance),
            stage=jnp.int32(_LINE),
            tries=jnp.int32(_LINE_TRIES),
        )

    def phases(self, task: Task) -> list[Phase]:
        return [
            EvaluationPhase(
                lambda state: state.stage == _GRADIENT, task.continuous, _ask_gradient, _tell_gradient, PACE
            ),
            UpdatePhase(lambda state: state.stage == _DIRECTION, self._choose_direction, PACE),
            EvaluationPhase(
                lambda state: state.stage == _LINE,
                1,
                self._ask_line,
                self._tell_line,
                PACE._replace(repeats=3),
            ),
        ]

    def _choose_direction(self, task: Task, state: Descent) -> Descent:
        state = _update_model(task, state)
        x, gradient, barrier = state.x[: task.continuous], state.gradient, state.barrier
        if self._interior:
            below, above = _wall_distances(task, x)
            # The gradient estimates an active bound's multiplier, as a primal-dual method would.
            curvature = jnp.maximum(barrier / below, gradient) / below
            curvature += jnp.maximum(barrier / above, -gradient) / above
            gradient = gradient - barrier / below + barrier / above
            direction = barrier_step(state.inverse, gradient, curvature)
        else:
            direction = bounded_step(state.inverse, gradient, -x, 1 - x)
        room = jnp.where(direction == 0, jnp.inf, jnp.where(direction < 0, x, 1 - x) / jnp.abs(direction))
        longest, slope = room.min() * (0.995 if self._interior else 1), (gradient * direction).sum()
        state = replace(
            state,
            stage=_LINE,
            direction=direction,
            slope=slope,
            length=jnp.minimum(1, longest),
            longest=longest,
            tries=0,
            best_length=0,
            best_merit=0,
        )
        return select((slope < 0) & (longest > 0), state, self._stalled(state))

    def _stalled(self, state: Descent) -> Descent:
        """After no progress: lowers the barrier, or else turns to central differences, or else stops."""
        failed = _after_failure(state)
        if not self._interior:
            return failed
        relaxed = replace(state, stage=_GRADIENT, barrier=state.barrier * 1e-3)
        return select(state.barrier > state.noise + jnp.finfo(state.x.dtype).eps ** 2, relaxed, failed)

    def _ask_line(self, task: Task, state: Descent) -> tuple[Descent, Float[Array, "points dim"], int]:
        return state, differences.stepped(task, state.x, state.length * state.direction)[None], 1

    def _tell_line(
        self, task: Task, state: Descent, points: Float[Array, "1 dim"], values: Float[Array, "1"]
    ) -> Descent:
        """One trial of a line search by quadratic interpolation."""
        merit = self._merit(task, state, points[0], values[0])
        improved = merit < state.best_merit
        best = replace(state, best_length=state.length, best_merit=merit, best_value=values[0])
        state = select(improved, best, state)
        next_length = _interpolated_length(state, merit, improved)

        has_step, is_last_try = state.best_length > 0, state.tries + 1 >= _LINE_TRIES
        is_near_minimum = jnp.abs(next_length / state.length - 1) < _LINE_TOLERANCE
        is_below_noise = -state.slope * next_length <= state.noise  # the decrease that the slope predicts
        accepts = has_step & (~improved | is_near_minimum | is_last_try)
        fails = ~has_step & (is_below_noise | is_last_try)

        retry = replace(state, length=next_length, tries=state.tries + 1)
        state = select(accepts, self._take_best_step(task, state), select(fails, self._stalled(state), retry))
        may_not_go_on = (task.evaluations >= state.last_evaluation) | (state.value == jnp.inf)
        return replace(state, stage=jnp.where((state.stage == _GRADIENT) & may_not_go_on, IDLE, state.stage))

    def _merit(
        self, task: Task, state: Descent, x: Float[Array, " dim"], value: Float[Array, ""]
    ) -> Float[Array, ""]:
        """φ(length) − φ(0), where φ is the scaled value less μ·Σ ln(distance to a wall)."""
        merit = (value - state.value) / state.scale
        if not self._interior:
            return merit
        (below, above), (was_below, was_above) = _wall_distances(task, x), _wall_distances(task, state.x)
        return merit - state.barrier * maths.log(below / was_below * above / was_above).sum()

    def _take_best_step(self, task: Task, state: Descent) -> Descent:
        x = differences.stepped(task, state.x, state.best_length * state.direction)
        is_centred = -state.best_merit < 10 * task.continuous * state.barrier  # so the barrier may fall
        moved = replace(
            state,
            stage=_GRADIENT,
            x=x,
            value=state.best_value,
            moved=jnp.where(state.updates < 0, 0, (x - state.x)[: task.continuous]),
            barrier=jnp.where(is_centred, state.barrier / 10, state.barrier),
        )
        is_within_noise = (state.updates >= 0) & (-state.best_merit <= 10 * state.noise)
        return select(is_within_noise, self._stalled(moved), moved)
