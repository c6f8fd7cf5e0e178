"""Decides whether a search is compiled for one benchmark function or for its whole suite."""

import dataclasses
from collections.abc import Hashable, Sequence

from benchfns import _whole_suite
from jaxopt_heur._engine import driver
from jaxopt_heur._engine.objective import Objective
from jaxopt_heur._runtime.plan import SearchPlan
from jaxopt_heur._runtime.programs import cached, shapes

# A suite's branches add tens of nanoseconds to a step, which after so many outweigh a compilation.
_MOST_STEPS = 10**7


@cached
def _notes(search: Hashable) -> dict[str, Hashable]:
    """What is remembered of a search, for as long as programs are."""
    return {}


def for_kernel(objectives: Sequence[Objective], plan: SearchPlan) -> Sequence[Objective]:
    """`objectives` as one CPU kernel takes them. The results do not depend on the choice made here.

    Compiling a search with a whole suite costs about as much as doing so with three of its functions, one by
    one. So the first function gets a program of its own, and all later ones share a second.
    """
    first, setup = objectives[0], plan.setups[0]
    # With one point a step, even a lone branch costs a fifth of the time, and such a search compiles quickly.
    if not first.is_switchable or (widest := max(driver.widths(setup))) == 1:
        return objectives
    without_function = first._replace(problem=dataclasses.replace(first.problem, _formula=None, _data={}))
    notes, function = _notes(shapes((setup, without_function))), shapes(first.problem)
    is_further = notes.setdefault("first function", function) != function
    whole_suite = is_further and plan.lanes * plan.budget <= _MOST_STEPS * widest
    return [
        o._replace(problem=_whole_suite.switchable(o.problem, plan.dtype, whole_suite)) for o in objectives
    ]
