"""One descent of SQP, as phases. Whole variables stay put.

The *outputs* of a point are its value f and then its constraints c ≤ 0, if there are any. An iteration::

    ∇f, ∇c     by forward differences, asked as one batch; by central ones once those give no progress
    B          damped BFGS on the Lagrangian f + λ·c
    p, λ       minimise ∇f·p + ½·pᵀBp + Σ price·max(c + ∇c·p, 0) within the box
    w          max(2λ, (w + 2λ)/2), and at most the price
    x + α·p    α by quadratic interpolation of the merit f + Σ w·max(c, 0)

Each output is divided by the size of its first gradient, and the steps of the differences follow the
rounding noise, so the problem's units do not matter. See Nocedal and Wright, "Numerical Optimization",
2006, chapter 18.
"""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxopt_heur._numerics import closeness
from jaxopt_heur._numerics.flow import argmin, iota, replace, row, select, typed_like, when
from jaxopt_heur._protocol.algorithm import (
    EvaluationPhase,
    Pace,
    Phase,
    Points,
    Task,
    UpdatePhase,
    Values,
    state_class,
)
from jaxopt_heur.algorithms.local_search import differences
from jaxopt_heur.algorithms.sqp import model, subproblem
from jaxopt_heur.algorithms.sqp.model import Model, Vector, product

IDLE, _START, _LINE, _GRADIENT, _DIRECTION = range(5)
PACE = Pace("descent")  # also for the phase in which an owner starts the next descent

_LINE_TRIES = 12
_LINE_TOLERANCE = 0.2  # a gradient costs D evaluations, so a few more for a good step pay
_LEAST_RATIO, _MOST_RATIO = 0.15, 100  # of a trial step's length to the last one's
_PRICE = 1e4  # of a violation, where the constraint and the objective are equally steep
_MEMORY, _HOPE = 0.7, 30  # a descent gives up if so many iterations at its recent pace would not do

Outputs = Float[Array, " outputs"]
Jacobian = Float[Array, "continuous outputs"]


@state_class
class Descent:
    stage: Int[Array, ""]
    iterations: Int[Array, ""]
    x: Float[Array, " dim"]
    outputs: Outputs
    best: Float[Array, " dim"]  # by the driver's ranking, which puts feasible points first
    best_value: Float[Array, ""]
    bar: Float[Array, ""]  # the value to beat
    deadline: Int[Array, ""]  # no iteration starts beyond this count of evaluations
    gain: Float[Array, ""]  # of the merit per iteration, lately
    # The derivatives:
    slopes: Jacobian  # being gathered, in the problem's units
    offsets: Vector  # of the next differences
    central: Bool[Array, ""]
    halfway: Bool[Array, ""]  # through a central difference
    scale: Outputs
    noise: Float[Array, ""]  # of the merit
    # The model:
    model: Model
    multipliers: Outputs  # 1 for the value
    gradient: Vector  # of the Lagrangian
    moved: Vector  # since `gradient` was taken
    # The line search:
    weights: Outputs
    margins: Outputs  # how far inside each constraint to aim, so that rounding leaves the end feasible
    direction: Vector
    slope: Float[Array, ""]
    length: Float[Array, ""]  # of the next trial step
    tries: Int[Array, ""]
    step_length: Float[Array, ""]  # of the best trial so far
    step_merit: Float[Array, ""]  # relative to the start of the line
    step_outputs: Outputs


def start(
    task: Task,
    slots: int,
    x: Float[Array, " dim"],
    bar: Float[Array, ""],
    deadline: Int[Array, ""],
    reach: Array | float,
) -> Descent:
    """A descent from `x`, under `slots` constraints. It gives up once it is too slow to beat `bar`.

    Its first model is round, and would step by `reach` sides of the box. That may differ by axis.
    """
    zero, vector, outputs = task.full(0), task.full(0, task.continuous), task.full(0, 1 + slots)
    return Descent(
        stage=jnp.int32(_START),
        iterations=jnp.int32(0),
        x=x,
        outputs=outputs,
        best=x,
        best_value=task.full(jnp.inf),
        bar=bar,
        deadline=deadline,
        gain=zero,
        slopes=task.full(0, task.continuous, 1 + slots),
        offsets=vector,
        central=jnp.bool_(False),
        halfway=jnp.bool_(False),
        scale=outputs + 1,
        noise=zero,
        model=model.round_model(task.continuous, jnp.asarray(reach, task.dtype)),
        multipliers=outputs,
        gradient=vector,
        moved=vector,
        weights=outputs,
        margins=outputs,
        direction=vector,
        slope=zero,
        length=zero,
        tries=jnp.int32(0),
        step_length=zero,
        step_merit=zero,
        step_outputs=outputs,
    )


def evaluated(task: Task, fresh: Descent, value: Float[Array, ""]) -> Descent:
    """For a descent without constraints, whose start has a known value."""
    return typed_like(fresh, _tell_line(task, fresh, fresh.x[None], value[None]))


def phases(task: Task, slots: int, trials: int = 1) -> list[Phase]:
    """They are due until the stage is `IDLE`. A line search tries so many step lengths at once."""
    return [
        EvaluationPhase(
            lambda state: (state.stage == _START) | (state.stage == _LINE),
            trials,
            partial(_ask_ladder, trials) if trials > 1 else _ask_line,
            _tell_ladder if trials > 1 else _tell_line,
            PACE._replace(repeats=2),
            reads_constraints=slots > 0,
        ),
        EvaluationPhase(
            lambda state: state.stage == _GRADIENT,
            task.continuous,
            _ask_gradient,
            _tell_gradient,
            PACE,
            reads_constraints=slots > 0,
        ),
        UpdatePhase(lambda state: state.stage == _DIRECTION, _choose_direction, PACE),
    ]


def _is_constrained(state: Descent) -> bool:
    return len(state.outputs) > 1


class _Precision(NamedTuple):
    epsilon: Float[Array, ""]
    resolution: Vector


def _precision(task: Task, state: Descent) -> _Precision:
    """A function may compute in 32 bits for a search in 64, and would not feel the finer differences."""
    factor = task.full(1)
    if task.dtype == jnp.float64:
        factor = jnp.where(closeness.has_single_precision(state.outputs[0]), 2.0**29, factor)
    resolution = jnp.minimum(factor * task.resolution[: task.continuous], 1)
    return _Precision(factor * jnp.finfo(task.dtype).eps, resolution)


def _next_offsets(task: Task, state: Descent) -> Vector:
    """For each variable, where its next difference goes. None leaves the box."""
    x, precision = state.x[: task.continuous], _precision(task, state)
    step = jnp.sqrt(precision.epsilon)
    if not _is_constrained(state):  # the model knows nothing of each constraint's own curvature
        balanced = 2 * jnp.sqrt(state.noise / model.curvatures(state.model))
        step = jnp.where(state.iterations > 1, jnp.clip(balanced, step * 2e-5, step * 30), step)
    step = jnp.maximum(step, 32 * precision.resolution)
    step = jnp.minimum(jnp.where(state.central, differences.CENTRAL_FACTOR * step, step), 0.25)
    inward, other = differences.sides(x, step)
    return (x + jnp.where(state.halfway, other, inward)) - x


def _ask_gradient(task: Task, state: Descent) -> tuple[Descent, Points, int]:
    return state, differences.probes(task, state.x, _next_offsets(task, state)), task.continuous


def _tell_gradient(
    task: Task, state: Descent, points: Points, values: Values, outputs: Jacobian | None = None
) -> Descent:
    offsets = (points - state.x).sum(1)
    earlier, latest = state.offsets[:, None], offsets[:, None]
    slopes = ((values[:, None] if outputs is None else outputs) - state.outputs) / latest
    halfway = state.central & ~state.halfway
    return replace(
        state,
        slopes=jnp.where(state.halfway, differences.central(state.slopes, earlier, slopes, latest), slopes),
        offsets=offsets,
        halfway=halfway,
        stage=jnp.where(halfway, _GRADIENT, _DIRECTION),
    )


def _penalised(state: Descent, scaled: Outputs) -> Outputs:
    """Each scaled output's term of the merit."""
    if not _is_constrained(state):
        return scaled
    return state.weights * jnp.where(iota(len(scaled)) == 0, scaled, jnp.maximum(scaled + state.margins, 0))


def _constrained_step(task: Task, state: Descent, jacobian: Jacobian, box: subproblem.Rows) -> Descent:
    precision = _precision(task, state)
    rounding = product(task.resolution[: task.continuous], jnp.abs(jacobian))
    margins, scaled = rounding * (256 if task.dtype == jnp.float64 else 2), state.outputs / state.scale
    sizes = jnp.abs(jacobian).max(0)
    prices = _PRICE * jnp.maximum(sizes[0], 1) / jnp.where(sizes > 0, sizes, 1)
    normals = product(jacobian.T, state.model.factor)
    own = (normals, jnp.full_like(scaled, -jnp.inf), -scaled - margins, margins / 2, prices)
    pairs = zip(own, cast(tuple[Array, ...], box), strict=True)  # here the box has prices too
    rows = subproblem.Rows(*(jnp.concatenate([a[1:], b]) for a, b in pairs))
    z, multipliers = subproblem.solve(normals[0], rows)

    multipliers = jnp.concatenate([task.full(1, 1), multipliers[: len(scaled) - 1]])
    weights = jnp.minimum(jnp.maximum(2 * multipliers, (state.weights + 2 * multipliers) / 2), prices)
    state = replace(
        state, multipliers=multipliers, weights=jnp.where(iota(len(scaled)) == 0, 1, weights), margins=margins
    )
    direction = product(state.model.factor, z)
    change = product(direction, jacobian)
    penalties = _penalised(state, scaled + change) - _penalised(state, scaled)
    # No step can mend a violated constraint that the real variables do not move.
    is_hopeless = ((scaled > 0) & (sizes == 0))[1:].any()
    return replace(
        state,
        direction=direction,
        slope=jnp.where(is_hopeless, 0, change[0] + penalties[1:].sum()),
        noise=precision.epsilon * jnp.abs(scaled[0]) + (multipliers * rounding).sum(),
        gradient=product(jacobian, multipliers),
    )


def _choose_direction(task: Task, state: Descent) -> Descent:
    slopes = jnp.where(jnp.isfinite(state.slopes), state.slopes, 0)
    steepest = jnp.abs(slopes).max(0)
    scale = jnp.where((state.iterations == 0) & (steepest > 0), steepest, state.scale)
    jacobian = slopes / scale
    gradient = product(jacobian, state.multipliers) if _is_constrained(state) else jacobian[:, 0]
    learnt = when(
        (state.moved != 0).any(),
        lambda old: model.updated(
            old, state.moved, gradient - state.gradient, 1 if _is_constrained(state) else 1e4
        ),
        state.model,
    )
    state = replace(state, scale=scale, model=learnt)

    x, precision = state.x[: task.continuous], _precision(task, state)
    box = subproblem.Rows(learnt.factor, -x, 1 - x, precision.resolution, None)
    if _is_constrained(state):
        state = _constrained_step(task, state, jacobian, box._replace(price=jnp.full_like(x, jnp.inf)))
    else:
        direction = product(learnt.factor, subproblem.solve(product(gradient, learnt.factor), box)[0])
        rounding = (jnp.abs(gradient) * precision.resolution).sum()
        state = replace(
            state,
            direction=direction,
            slope=(gradient * direction).sum(),
            noise=precision.epsilon * jnp.abs(state.outputs[0] / scale[0]) + rounding,
            gradient=gradient,
        )
    descends = (state.slope < 0) & (state.slope > -jnp.inf)
    return replace(
        state,
        stage=jnp.where(descends, _LINE, jnp.where(state.central, IDLE, _GRADIENT)),
        central=state.central | ~descends,
        iterations=state.iterations + descends,
        moved=jnp.zeros_like(x),
        length=1,
        tries=0,
        step_length=0,
        step_merit=0,
        step_outputs=state.outputs,
    )


def _ask_line(task: Task, state: Descent) -> tuple[Descent, Points, int]:
    return state, differences.stepped(task, state.x, state.length * state.direction)[None], 1


def _ladder(task: Task, state: Descent, trials: int) -> Float[Array, " trials"]:
    """Step lengths: the proposed one, then shorter and longer ones in turn, ever further apart."""
    rungs = np.arange(1, trials + 1) // 2
    exponents = (-1.0) ** np.arange(trials) * (rungs / rungs[-1]) ** 1.5
    return state.length * jnp.asarray(min(2.0 ** rungs[-1], _MOST_RATIO) ** exponents, task.dtype)


def _ask_ladder(trials: int, task: Task, state: Descent) -> tuple[Descent, Points, Int[Array, ""]]:
    moves = _ladder(task, state, trials)[:, None] * jnp.pad(state.direction, (0, task.dim - task.continuous))
    return state, jnp.clip(state.x + moves, 0, 1), jnp.where(state.stage == _START, 1, trials)


def _tell_ladder(
    task: Task, state: Descent, points: Points, values: Values, told: Float[Array, "_ outputs"] | None = None
) -> Descent:
    """Takes the best of the steps if it is one, and otherwise goes on from the shortest."""
    lengths, least = _ladder(task, state, len(values)), argmin(values)
    found = replace(state, best=row(points, least), best_value=row(values, least))
    state = select(found.best_value < state.best_value, found, state)
    outputs = values[:, None] if told is None else told
    merits = jax.vmap(lambda one: _penalised(state, one / state.scale).sum())(outputs)
    merits = jnp.where((values < jnp.inf) & ~jnp.isnan(merits), merits, jnp.inf)
    has_step = merits.min() < _penalised(state, state.outputs / state.scale).sum()
    pick = jnp.where(state.stage == _START, 0, argmin(jnp.where(has_step, merits, lengths)))
    # The longest step may yet be too short.
    is_final = has_step & (row(lengths, pick) < lengths.max())
    state = replace(state, length=row(lengths, pick), tries=jnp.where(is_final, _LINE_TRIES, state.tries))
    return _tell_line(task, state, *jax.tree.map(lambda rows: row(rows, pick)[None], (points, values, told)))


def _tell_line(
    task: Task, state: Descent, points: Points, values: Values, told: Float[Array, "1 outputs"] | None = None
) -> Descent:
    """One trial of the line search, or the start point."""
    outputs, is_start = values if told is None else told[0], state.stage == _START
    state = select(values[0] < state.best_value, replace(state, best=points[0], best_value=values[0]), state)
    level = _penalised(state, state.outputs / state.scale)
    if told is None:
        merit = ((outputs - state.outputs) / state.scale)[0]
    else:
        merit = (_penalised(state, outputs / state.scale) - level).sum()
    improved = ((merit < state.step_merit) | is_start) & (values[0] < jnp.inf)
    stepped = replace(state, step_length=state.length, step_merit=merit, step_outputs=outputs)
    state = select(improved, stepped, state)

    # The least of the parabola through the merit and the slope at 0, and this merit:
    above_tangent = merit - state.slope * state.length
    ratio = jnp.where(above_tangent <= 0, jnp.inf, -state.slope * state.length / (2 * above_tangent))
    ratio = jnp.where(
        improved,
        jnp.minimum(ratio, _MOST_RATIO),
        jnp.where(ratio > _LEAST_RATIO, jnp.minimum(ratio, 0.5), _LEAST_RATIO),
    )
    is_good = jnp.abs(ratio - 1) < _LINE_TOLERANCE
    if told is not None:  # an active constraint has set the step's length
        is_good |= (state.multipliers[1:] > 0).any() & (merit < 0.1 * state.slope * state.length)
    has_step = state.step_length > 0
    is_below_noise = -state.slope * state.length * ratio <= state.noise
    ends = (
        is_start | (state.tries + 1 >= _LINE_TRIES) | jnp.where(has_step, ~improved | is_good, is_below_noise)
    )
    retry = replace(state, length=ratio * state.length, tries=state.tries + 1)
    return select(ends, _after_line(task, state, level.sum(), is_start, improved), retry)


def _after_line(
    task: Task, state: Descent, level: Float[Array, ""], is_start: Bool[Array, ""], is_usable: Bool[Array, ""]
) -> Descent:
    """Takes the best step, if any. `level` is the merit before it."""
    x, gain = (
        differences.stepped(task, state.x, state.step_length * state.direction),
        jnp.where(is_start, 0, -state.step_merit),
    )
    has_stalled = ~is_start & (gain <= 10 * state.noise)
    pace = jnp.maximum(gain, _MEMORY * state.gain)
    is_outpaced = (state.iterations > 2) & (level - _HOPE * pace > state.bar / state.scale[0])
    stops = jnp.where(is_start, ~is_usable, (has_stalled & state.central) | is_outpaced)
    stops |= task.evaluations >= state.deadline
    if _is_constrained(state):  # the merit changes with its weights, so it need not come to rest
        stops |= state.iterations >= 60 + 5 * task.continuous
    return replace(
        state,
        stage=jnp.where(stops, IDLE, _GRADIENT),
        x=x,
        outputs=state.step_outputs,
        # A change of the kind of differences would pass for curvature.
        moved=jnp.where(has_stalled, 0, (x - state.x)[: task.continuous]),
        central=state.central | has_stalled,
        gain=pace,
    )
