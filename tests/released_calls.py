"""The calls behind `search/data/0.2.0/NAME.npz`: one for each way in which that release's `auto` decides.

Each was stopped by a callback at a share of its budget. Never write the files again. The rule for
101 to 300 variables would take 5 MB, and has the state of the last but one.
"""

from typing import NamedTuple

import numpy as np

import jaxopt_heur as jh


def ridges(x):
    return (abs(x - 1.25) ** 1.5).sum() + abs(x[0] - x[1])


class Call(NamedTuple):
    dim: int
    budget: int
    paused_at: float
    rule: int = 2
    options: tuple = ()

    def __call__(self, until, algorithm=None, **more):
        """Stops once this share of the budget is spent."""
        return jh.minimize(
            ridges,
            np.array([(-5.0, 5.0)] * self.dim),
            algorithm or ("auto" if self.rule == 2 else jh.Auto(rule=1)),
            budget=self.budget,
            callback=lambda result: result.evaluations.min() >= until * self.budget,
            **dict(self.options) | more,
        )


NOISY, WHOLE, LIMITED = ("noisy", True), ("integrality", True), ("constraints", lambda x: x[:1] - 1)
CALLS = {
    "noisy": Call(3, 3000, 0.1, options=(NOISY,)),
    "many-variables": Call(100, 3000, 0.5),
    "whole-short": Call(3, 300, 0.1, options=(WHOLE,)),
    "whole": Call(3, 3000, 0.1, options=(WHOLE,)),
    "constrained": Call(3, 3000, 0.5, options=(LIMITED,)),
    "model-first": Call(3, 600, 0.3),
    "short": Call(3, 3000, 0.5, options=(("runs", 2),)),
    "short-in-python": Call(3, 3000, 0.5, options=(("runs", 2), ("jit", False))),
    "long": Call(3, 30_000, 0.1),
    "long-and-large": Call(20, 100_000, 0.1),
    "lavish": Call(3, 60_000, 0.1),
    "rule-1-noisy": Call(3, 3000, 0.1, 1, (NOISY,)),
    "rule-1-many-variables": Call(100, 3000, 0.5, 1),
    "rule-1-short": Call(3, 300, 0.1, 1),
    "rule-1-constrained": Call(3, 3000, 0.1, 1, (LIMITED,)),
    "rule-1-long-and-large": Call(20, 100_000, 0.1, 1),
    "rule-1": Call(3, 3000, 0.5, 1),
}
