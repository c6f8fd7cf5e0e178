"""A JAX that drops the tag of the single kernel costs speed and nothing else."""

from collections import OrderedDict

import numpy as np
import pytest
from support import BOX, bowl

import jaxopt_heur as jh
from jaxopt_heur._numerics import kernel, tags
from jaxopt_heur._runtime.compiling import programs

LOSSES = {
    "tags": (tags, "_set_metadata", None),
    "this tag": (kernel, "_TAG", "a_tag_that_xla_does_not_know"),
    "an option": (kernel, "_OPTIONS", {"xla_cpu_no_such_option": True}),
}


@pytest.fixture
def lose(monkeypatch):
    def lose(what):
        monkeypatch.setattr(*LOSSES[what])
        monkeypatch.setattr(kernel, "compiler_options", kernel.compiler_options.__wrapped__)

    return lose


@pytest.mark.parametrize("what", LOSSES)
def test_the_loss_is_noticed(lose, what):
    assert kernel.compiler_options()
    lose(what)
    assert kernel.compiler_options() is None


@pytest.mark.parametrize("jit", [True, False])
def test_the_search_is_the_same(lose, jit, monkeypatch):
    usual = jh.minimize(bowl, BOX, "mts", budget=701, jit=jit)
    lose("tags")
    monkeypatch.setenv("JAXOPT_HEUR_CACHE", "off")
    monkeypatch.setattr(programs, "_programs", OrderedDict())
    plain = jh.minimize(bowl, BOX, "mts", budget=701, jit=jit)
    assert plain.evaluations == 701
    np.testing.assert_allclose(plain.history.best, usual.history.best, rtol=1e-6, atol=1e-12)
