"""Independent searches, one after another, until enough of them end at the same answer."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxopt_heur._numerics import closeness
from jaxopt_heur._numerics.flow import argmin, replace, row, select
from jaxopt_heur._protocol.algorithm import (
    Algorithm,
    Flag,
    Pace,
    Phase,
    Points,
    Stream,
    Task,
    UpdatePhase,
    Values,
    nested,
    state_class,
    watched,
)
from jaxopt_heur._protocol.parameters import count, number, part


@state_class
class State:
    stream: Stream
    search: Any
    began: Int[Array, ""]  # the evaluations spent before this start
    share: Int[Array, ""]  # and those that it may spend
    is_over: Flag
    x: Float[Array, " dim"]  # its best point
    value: Float[Array, ""]
    answer: Float[Array, " dim"]  # the best of the earlier starts
    answer_value: Float[Array, ""]
    votes: Int[Array, ""]  # how many starts have ended there
    worst: Float[Array, ""]


class Restarts(Algorithm):
    """A start that disagrees with the best so far shows the problem to be harder, and doubles the next one.

    Attributes:
        search: What each start runs. It knows nothing of the others.
        first_share: The evaluations of the first start.
        votes: How many starts must agree.
    """

    name = "restarts"

    search: Algorithm = part()
    first_share: int = count(1, 1)
    votes: int = count(3, 2)
    tolerance: float = number(0)

    def describe(self) -> str:
        return f"independent starts of {self.search.describe()}"

    def constraint_slots(self) -> int:
        return self.search.constraint_slots()

    def reads_gradient(self) -> bool:
        return self.search.reads_gradient()

    def has_converged(self, state: State) -> Flag:
        return state.votes >= self.votes

    def init(self, task: Task, stream: Stream) -> State:
        x, worst, zero = task.full(0, task.dim), task.full(jnp.inf), jnp.int32(0)
        earlier = {"answer": x, "answer_value": worst, "votes": zero, "worst": -worst}
        return State(**self._start(task, stream, self.first_share), **earlier)

    def _start(self, task: Task, stream: Stream, share: Any) -> dict[str, Any]:
        left, draws = task.budget - task.evaluations, task.draws(stream)
        share = jnp.where(left // 2 < share, left, share)  # the last start takes all that remains
        search = self.search.init(replace(task, evaluations=0 * left, budget=share), draws.split())
        own = {"is_over": jnp.bool_(False), "x": task.full(0, task.dim), "value": task.full(jnp.inf)}
        return {"stream": draws.stream, "search": search, "began": task.evaluations, "share": share, **own}

    def adopt(self, task: Task, state: State, points: Points, values: Values) -> State:
        search = self.search.adopt(_own_task(task, state), state.search, points, values)
        return replace(state, search=search, x=points[0], value=values[0])

    def diagnostics(self, task: Task, state: State) -> dict[str, Array]:
        return self.search.diagnostics(_own_task(task, state), state.search) | {
            "agreeing_starts": state.votes
        }

    def phases(self, task: Task) -> list[Phase]:
        def start_again(task: Task, state: State) -> State:
            return replace(state, **self._start(task, state.stream, state.share))

        def is_between(state: State) -> Flag:  # the last search is kept, for its diagnostics
            return state.is_over & ~self.has_converged(state)

        own = nested(self.search.phases(task), "search", lambda state: ~state.is_over, _own_task)
        return [
            UpdatePhase(is_between, start_again, Pace("restart", brief=True)),
            *watched(own, self._noted),
        ]

    def _noted(self, task: Task, state: State, points: Points, values: Values) -> State:
        least = argmin(values)
        x, value = select(
            row(values, least) < state.value, (row(points, least), row(values, least)), (state.x, state.value)
        )
        state = replace(state, x=x, value=value, worst=closeness.worst_of(values, state.worst))
        agrees = closeness.agree(x, value, state.answer, state.answer_value, state.worst, self.tolerance)
        is_better = value < state.answer_value
        is_harder = ~agrees & (state.began > 0) & (state.share < task.budget // 2)
        ended = replace(
            state,
            is_over=jnp.bool_(True),
            share=state.share * (1 + is_harder),
            answer=jnp.where(is_better, x, state.answer),
            answer_value=jnp.minimum(value, state.answer_value),
            votes=jnp.where(agrees, state.votes + 1, jnp.where(is_better, 1, state.votes)),
        )
        return select(task.evaluations - state.began >= state.share, ended, state)


def _own_task(task: Task, state: State) -> Task:
    return replace(task, evaluations=task.evaluations - state.began, budget=state.share)
