"""What a release stored carries on after defaults, parameters and states have changed."""

import shutil
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from released_calls import CALLS, ridges
from support import BOX, BUDGET, assert_same, bowl

import jaxopt_heur as jh
from jaxopt_heur._protocol import upgrades
from jaxopt_heur._protocol.algorithm import state_class
from jaxopt_heur._protocol.parameters import number
from jaxopt_heur._runtime.session.checkpoint import Checkpoint
from jaxopt_heur.algorithms import resolve

DATA = Path(__file__).parent / "data"


class LaterNRGA(jh.NRGA):
    """NRGA as a later release might have it: one default changed, and two parameters added."""

    eta_rate: float = number(0.5)
    improvement: float = number(1.0)
    option: float = number(7.0)
    former_defaults: ClassVar = {
        **jh.NRGA.former_defaults,
        "eta_rate": [jh.NRGA().eta_rate],
        "improvement": [0.0],
    }


@pytest.mark.parametrize("path", sorted(DATA.glob("*-format-*.npz")), ids=lambda path: path.stem)
def test_every_stored_default_is_todays_or_a_declared_former_one(path):
    settings = Checkpoint(path).header["settings"]
    default = resolve(settings["algorithm"])
    assert default.as_stored(settings["parameters"])[0].settings() == default.completed(
        settings["parameters"]
    )


@pytest.mark.filterwarnings("ignore:.*carries on with the parameters stored")
@pytest.mark.parametrize(("name", "jit"), [("compiled", None), ("python", False)])
def test_a_search_paused_by_the_first_release_carries_on(name, jit, tmp_path):
    """Each is the call below, stopped by a callback after 1,000 evaluations. Never write them again."""
    path = shutil.copy(DATA / f"paused-{name}-format-1.npz", tmp_path)
    with np.load(path) as arrays:
        before = arrays["running/" + "run/" * (jit is False) + "ledger/history"]
    result = jh.minimize(bowl, BOX, budget=BUDGET, runs=2, jit=jit, checkpoint=path)
    early = np.flatnonzero(result.history.evaluations <= 1000)
    np.testing.assert_array_equal(result.history.best[:, early], before[:, early])
    assert (result.evaluations == BUDGET).all() and (result.fun < 1e-12).all()


@pytest.mark.filterwarnings("ignore:.*carries on with the parameters stored")
def test_a_portfolio_paused_in_format_2_carries_on():
    """It is an `Optimizer("auto", BOX, budget=BUDGET)` after 400 values of `bowl`. Never write it again."""
    optimizer = jh.Optimizer.load(DATA / "auto-format-2.npz")
    before = optimizer.result
    assert before.evaluations >= 400 and before.fun == bowl(before.x) and "sqp" in before.algorithm
    while not optimizer.done:
        optimizer.tell([bowl(x) for x in optimizer.ask()])
    assert optimizer.result.evaluations == BUDGET and optimizer.result.fun <= before.fun


@pytest.mark.filterwarnings("ignore:.*carries on with the parameters stored")
@pytest.mark.parametrize("name", CALLS)
def test_a_search_paused_under_each_rule_of_the_second_release_carries_on(name, tmp_path):
    path = shutil.copy(DATA / "0.2.0" / f"{name}.npz", tmp_path)
    with np.load(path) as arrays:
        ledger = "running/" + "run/" * ("python" in name) + "ledger/"
        history, spent, score = (arrays[ledger + field] for field in ("history", "evaluations", "score"))
    result = CALLS[name](until=np.inf, checkpoint=path)
    early = np.flatnonzero(result.history.evaluations <= spent.min())
    np.testing.assert_array_equal(np.atleast_2d(result.history.best)[:, early], history[:, early])
    assert np.all(result.evaluations == CALLS[name].budget) and np.all(result.fun <= score)
    np.testing.assert_allclose(result.fun, np.apply_along_axis(ridges, -1, result.x), 1e-9, 1e-20)
    # Not to the bit, as the first part was run on another machine.
    whole = CALLS[name](np.inf, jh.Auto(rule=CALLS[name].rule))
    np.testing.assert_allclose(result.fun, whole.fun, rtol=0.01, atol=1e-4)


def two_kinds_of_problem(**options):
    bounds, centres = [(0, jh.each([5, 0, 5])), *BOX[1:]], jh.each([[1.0, 2, 3], [0, -1, 2], [3, 3, 3]])
    options |= {"args": (centres,), "budget": 600, "target": jh.each([-1, -1, 1e9]), "jit": False}
    return jh.minimize(lambda x, centre: ((x - centre) ** 2).sum(), bounds, "mts", **options)


def test_many_problems_paused_in_format_3_carry_on(tmp_path):
    """It is that call, stopped by a callback after 100 evaluations. Never write it again."""
    path, spent = shutil.copy(DATA / "each-format-3.npz", tmp_path), []
    resumed = two_kinds_of_problem(checkpoint=path, progress=lambda done, _: spent.append(done))
    assert spent[0] == 102 + 102 + 600 and resumed.evaluations.tolist() == [600, 600, 1]
    np.testing.assert_allclose(resumed.history.best, two_kinds_of_problem().history.best, 1e-6, 1e-12)


def test_the_same_call_keeps_former_defaults_and_says_so(tmp_path):
    options = {"budget": BUDGET, "checkpoint": tmp_path / "state"}
    jh.minimize(bowl, BOX, "nrga", callback=lambda r: r.evaluations >= 1000, **options)
    with (
        pytest.warns(UserWarning, match="improvement"),
        pytest.raises(ValueError, match=r"its eta_rate is .*, not 0\.5"),
    ):
        jh.minimize(bowl, BOX, LaterNRGA(eta_rate=0.5), **options)  # asked for by name, so another search
    with pytest.warns(UserWarning, match=r"eta_rate is .*now 0\.5; improvement is 0\.0") as caught:
        resumed = jh.minimize(bowl, BOX, LaterNRGA(), **options)
    assert len(caught) == 1 and "option" not in str(caught[0].message)
    assert_same(resumed, jh.minimize(bowl, BOX, "nrga", budget=BUDGET))


def test_a_value_that_was_never_a_default_is_not_taken_over():
    stored = jh.NRGA(eta_rate=0.125).settings()
    assert LaterNRGA().as_stored(stored)[0].eta_rate == 0.5


def test_a_renamed_parameter_is_found(monkeypatch):
    monkeypatch.setattr(LaterNRGA, "former_names", {"choice": "option"})
    completed = LaterNRGA().completed({"choice": 3.0})
    assert completed["option"] == 3.0 and "choice" not in completed


def test_states_upgrade_at_any_depth():
    @state_class
    class Part:
        position: np.ndarray
        age: np.ndarray

        @staticmethod
        def upgrade(stored, fresh):
            upgrades.rename(stored, "x", "position")
            upgrades.add(stored, "age", fresh.age)

    @state_class
    class Owner:
        part: Part
        xs: np.ndarray

        @staticmethod
        def upgrade(stored, fresh):
            upgrades.rename(stored, "x", "part")

    fresh = {"run": Owner(part=Part(position=np.zeros(()), age=np.full((), 9)), xs=np.zeros(()))}
    expected = {"run/part/position": 1, "run/part/age": 9, "run/xs": 2}
    assert upgrades.upgraded({"run/x/x": 1, "run/xs": 2}, fresh) == expected
    current = expected | {"run/part/age": 4}
    assert upgrades.upgraded(current, fresh) == current
