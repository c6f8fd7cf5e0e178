"""Most tests use three variables and one budget, so that they share their compilations."""

import functools
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxopt_heur as jh
from jaxopt_heur._api.arguments import Arguments
from jaxopt_heur._api.planning import make_plan

BUDGET = 3000
BOX = np.array([(-5.0, 5.0)] * 3)
CENTRE = np.array([1.0, -2.0, 3.0])


def bowl(x):
    return ((x - CENTRE) ** 2).sum()


class Recorder:
    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]


def solve(function, algorithm, bounds=BOX, budget=BUDGET, **options):
    """A search from Python, checked for what must hold of any: the box, the count and the best."""
    recorder = Recorder(function)
    result = jh.minimize(recorder, bounds, algorithm, budget=budget, jit=False, **options)
    points, (lower, upper) = np.array(recorder.points), np.asarray(bounds, float).T
    assert ((lower <= points) & (points <= upper)).all()
    assert result.evaluations == len(points) <= budget
    assert len(points) == budget or result.stop_reason in ("target", "callback", "time limit")
    if result.success and "constraints" not in options:
        assert result.fun == np.nanmin(np.array(recorder.values, float))
        assert (points == result.x).all(axis=1).any()
    return result, recorder


def python(code, **variables):
    paths = filter(None, [*map(str, Path(__file__).parents[:2]), os.environ.get("PYTHONPATH")])
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), **variables}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True)


def assert_same(a, b):
    for name in ("x", "fun", "evaluations", "stop_reason"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_array_equal(a.history.best, b.history.best)


@contextmanager
def compilations():
    """The names of the functions that are lowered meanwhile, whether or not a cache has their code."""
    seen = []

    def listen(event, _, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@functools.cache
def _quick_options():
    options = {"xla_backend_optimization_level": 0}
    older_emitters = options | {"xla_cpu_use_fusion_emitters": False}  # the newest XLA has dropped them
    try:
        jax.jit(lambda x: x + x, compiler_options=older_emitters)(0.0)
    except jax.errors.JaxRuntimeError:
        return options
    return older_emitters


def quick_jit(function):
    """Compiles in half the time, for a large program that is meant for an accelerator and runs briefly."""
    return jax.jit(function, compiler_options=_quick_options())


@contextmanager
def quick_blocks():
    """The same for the vmapped blocks that a search compiles meanwhile."""
    jit, quick = jax.jit, _quick_options()

    def quick_for_blocks(function, **options):
        is_block = getattr(function, "__name__", "") == "advance" and not any(options.values())
        return jit(function, compiler_options=quick) if is_block else jit(function, **options)

    with mock.patch.object(jax, "jit", quick_for_blocks):
        yield


def rounded_products(stablehlo):
    """The matrix products of a lowered program that a GPU may compute in TF32."""
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", stablehlo)
    return [line for line in products if line.count("HIGHEST") < 2]


def planned(fun, algorithm, **options):
    """The plan of a call, and the setup of its first run with `fun` in it."""
    plan = make_plan(Arguments(fun=fun, **options), [jh.algorithms.resolve(algorithm)])
    return plan, plan.setup(0).with_functions(fun, None)
