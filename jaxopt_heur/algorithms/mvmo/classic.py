"""Mean-variance mapping optimisation with one particle."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxopt_heur._numerics import flow
from jaxopt_heur._numerics.random import Draws
from jaxopt_heur._protocol.algorithm import ProblemTraits, Task
from jaxopt_heur._protocol.parameters import number, share
from jaxopt_heur.algorithms.mvmo.mutation import PerVariable
from jaxopt_heur.algorithms.mvmo.particles import Particles, Points, State


class MVMO(Particles):
    """One particle, for budgets of some hundreds of evaluations, with a single local search.

    A child is the best point with m variables drawn anew. With x̄ and v a variable's mean and variance
    in an archive of the best points, and u uniform in [0, 1], the new value is::

        x = h(u) + (1 − h(1) + h(0))·u − h(0)
        h(u) = x̄·(1 − exp(−u·s1)) + (1 − x̄)·exp(−(1 − u)·s2)
        s = −ln(v)·f_s

    One of s1 and s2 is s, and the other swings about it. As v falls and f_s rises, x keeps closer to x̄.

    >>> import jaxopt_heur as jh
    >>> algorithm = jh.MVMO(archive_size=5)
    >>> result = jh.minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 3, algorithm, budget=150)
    >>> bool(result.fun < 1e-8)
    True

    Attributes:
        archive_size: How many of the best points give the mean and variance.
        wait_for_full_archive: Whether variables are drawn uniformly until it is full, and not only until
            it has two points.
        fs_initial: The scaling factor f_s* at the start.
        fs_final: The same at the end of the budget.
        delta_d: Δd₀, how fast the second shape factor swings about the first.
        m_initial: Variables mutated per child at the start; by default D/6.
        m_final: The same at the end; by default D/2.
        local_search: "sqp", "interior-point" or "none".
        local_search_start: The share of the budget after which it starts, from the best point.
        local_search_budget: The evaluations that it may spend; by default all that are left.
        reading: "code" follows the authors' competition program, "text" their paper.

    References:
        Erlich, Rueda, Wildenhues and Shewarega, "Solving the IEEE-CEC 2014 Expensive Optimization Test
        Problems by Using Single-Particle MVMO", CEC 2014.
    """

    name = "mvmo"
    summary = "single-particle mean-variance mapping with one local search, for small budgets"
    usual_batch = 1

    fs_initial: float = number(0.1)
    delta_d: float = number(0.25)
    local_search_start: float = share(0.23)

    def prepare(self, traits: ProblemTraits) -> "MVMO":
        return self._searchable(traits)._with_defaults(
            m_initial=max(1, traits.dim / 6),
            m_final=max(1, traits.dim / 2),
            local_search_budget=traits.budget,
        )

    def _swarm_size(self) -> int:
        return 1

    def _parents(self, task: Task, draws: Draws, state: State) -> tuple[Points, None]:
        return state.archives.best, None

    def _text_fs(self, u: PerVariable) -> PerVariable:
        return 1 + u  # the single-particle paper's eq. 12

    def _to_refine(self, task: Task, draws: Draws, state: State) -> Bool[Array, " particles"]:
        has_point = jnp.minimum(state.archives.best_value, state.child_values) < jnp.inf
        return has_point & (state.searches == 0) & self._window_is_open(task)

    def _start_of_search(
        self, state: State, child: Int[Array, ""]
    ) -> tuple[Float[Array, " dim"], Float[Array, ""]]:
        archived = state.archives.best[0], state.archives.best_value[0]
        return flow.select(
            state.child_values[0] < archived[1], (state.children[0], state.child_values[0]), archived
        )
