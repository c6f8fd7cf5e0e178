"""The global stage of `auto`."""

from jaxopt_heur._numerics.flow import replace
from jaxopt_heur._protocol.algorithm import Stream, Task
from jaxopt_heur.algorithms.auto import starts
from jaxopt_heur.algorithms.cma_es.mirror import unfold
from jaxopt_heur.algorithms.cma_es.mixed import MixedCMAES
from jaxopt_heur.algorithms.cma_es.search import State


class Explorer(MixedCMAES):
    """CMA-ES whose first descent starts near the middle of the box."""

    def init(self, task: Task, stream: Stream) -> State:
        draws = task.draws(stream)
        state = super().init(task, draws.split())
        return replace(state, strategy=replace(state.strategy, mean=unfold(starts.middle(task, draws))))
