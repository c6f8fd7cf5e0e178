"""What every algorithm in the registry must do."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import (
    BOX,
    BUDGET,
    CENTRE,
    assert_same,
    bowl,
    compilations,
    planned,
    quick_blocks,
    quick_jit,
    rounded_products,
    solve,
)

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._engine import driver
from jaxopt_heur._engine.ledger import Outcome
from jaxopt_heur._numerics import kernel
from jaxopt_heur._protocol.algorithm import ProblemTraits
from jaxopt_heur._runtime.compiling import block
from jaxopt_heur.algorithms import resolve


def compiled(algorithm, **options):
    return jh.minimize(bowl, BOX, algorithm, budget=BUDGET, **options)


def test_converges_on_an_exact_budget(algorithm):
    result = compiled(algorithm, runs=5)
    assert (result.evaluations == BUDGET).all() and result.success.all()
    assert np.median(result.fun) < 1e-4
    np.testing.assert_allclose(result.fun, [bowl(x) for x in result.x], rtol=1e-12)
    assert (np.diff(result.history.best) <= 0).all()
    np.testing.assert_array_equal(result.history.best[:, -1], result.fun)


@pytest.mark.cpu
def test_a_run_depends_on_its_seed_and_index_alone(algorithm):
    five, two = compiled(algorithm, runs=5), compiled(algorithm, runs=2)
    np.testing.assert_array_equal(five.history.best[:2], two.history.best)
    np.testing.assert_array_equal(compiled(algorithm).x, five.x[0])
    assert_same(two, compiled(algorithm, runs=2, seed=0))
    assert len(np.unique(five.history.best, axis=0)) == 5
    assert (compiled(algorithm, runs=2, seed=1).history.best != two.history.best).any()


@pytest.mark.cpu
def test_a_second_search_compiles_nothing(algorithm):
    compiled(algorithm)
    solve(bowl, algorithm)
    with compilations() as seen:
        compiled(algorithm, seed=3, runs=2, target=1e-3)
        solve(np.sum, algorithm, seed=3)
    assert set(seen) <= {"jit(<lambda>)"}  # the objective alone is lowered, to recognise it


def test_both_kinds_of_search_fit_one_kernel(algorithm):
    """One that does not still works, but several times slower."""
    with jax.enable_x64(True):
        plan, setup = planned(bowl, algorithm, bounds=BOX, x0=CENTRE, integrality=[0, 0, 1], trace=True)

        def steps(setup, streams):
            run = driver.advance(setup.with_functions(bowl, None), driver.start(setup, streams), BUDGET)
            batch = driver.empty_batch(setup)
            return driver.ask(setup, run, batch, Outcome(batch.x[:, 0]), jnp.bool_(True))

        assert kernel.fits(kernel.traced(steps, setup.without_functions(), plan.streams.rows[0])[0].jaxpr)
    assert kernel.compiler_options()


def test_a_vmapped_block_takes_the_path_of_single_runs(algorithm):
    single = compiled(algorithm, runs=3)
    with quick_blocks():
        blocked = compiled(algorithm, runs=3, block_size=2)
    early = single.history.evaluations <= 100  # later, last bits grow into other choices
    np.testing.assert_allclose(blocked.history.best[:, early], single.history.best[:, early], 1e-5, 1e-9)
    assert (blocked.evaluations == BUDGET).all() and np.median(blocked.fun) < 1e-4


def test_steps_scan_and_vmap_in_single_precision(algorithm):
    search = jh.functional.Search(algorithm, BOX, budget=BUDGET, dtype="float32")

    def fit(key, centre):
        def step(state, _):
            state, x, mask = search.ask(state)
            values = jnp.where(mask, ((x - centre) ** 2).sum(1), -1)  # masked values must count for nothing
            return search.tell(state, values), mask.sum()

        state, counts = jax.lax.scan(step, search.init(key), length=BUDGET)
        return search.best(state), counts.sum(), search.done(state)

    centres = jnp.array([CENTRE, -CENTRE], jnp.float32)
    best, counts, done = quick_jit(jax.vmap(fit))(jax.random.split(jax.random.key(0)), centres)
    assert done.all() and (counts == BUDGET).all() and (best.evaluations == BUDGET).all()
    assert best.x.dtype == jnp.float32 and (best.fun >= 0).all()
    np.testing.assert_allclose(best.x, centres, atol=0.03)


def test_lowers_for_cuda_without_the_host(algorithm):
    problem = benchfns.get("bbob-noisy", 116, 5) if algorithm == "vns" else benchfns.get("cec2014", 17, 10)
    with jax.enable_x64(True):
        plan, setup = planned(problem, algorithm, runs=4)
        given, structure = jax.tree.flatten(setup)
        states = jax.eval_shape(jax.vmap(driver.start, (None, 0)), setup, plan.streams.rows)
        leaves, state = jax.tree.flatten(states)
        program = block.program(structure, state, (None,) * len(given), block.Build(4, in_lockstep=True))
        text = jax.export.export(program, platforms=["cuda"])(given, leaves, np.int32(9)).mlir_module()
    assert "stablehlo.while" in text
    assert all(name.startswith("cusolver") for name in re.findall(r"custom_call @(\w+)", text))
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
    assert not rounded_products(text)


def test_history_is_the_best_of_exactly_the_first_n(algorithm):
    result, recorder = solve(bowl, algorithm, record_at=[7, 33, 1234])
    assert {7, 33, 1234} <= set(result.history.evaluations)
    expected = np.minimum.accumulate(recorder.values)[result.history.evaluations - 1]
    np.testing.assert_array_equal(result.history.best, expected)


def test_stops_at_the_target(algorithm):
    result, _ = solve(bowl, algorithm, target=0.01)
    assert result.stop_reason == "target" and result.fun <= 0.01 and result.evaluations < BUDGET
    assert result.history.best[-1] == result.fun


def test_ask_and_tell_take_the_path_of_minimize_across_a_save(algorithm, tmp_path):
    expected, recorder = solve(bowl, algorithm, seed=4)
    optimizer, points, saves = jh.Optimizer(algorithm, BOX, budget=BUDGET, seed=4), [], [BUDGET * 0.6, 1]
    while not optimizer.done:
        batch = optimizer.ask()
        assert batch.ndim == 2 and len(batch) >= 1
        if saves and len(points) >= saves[-1]:
            saves.pop()
            optimizer.save(tmp_path / "state")
            optimizer = jh.Optimizer.load(tmp_path / "state")
        points.extend(batch)
        optimizer.tell([bowl(x) for x in batch])
    np.testing.assert_array_equal(points, recorder.points)
    assert_same(optimizer.result, expected)


@pytest.mark.parametrize("jit", [True, False])
def test_resumes_to_the_unbroken_result(algorithm, jit, tmp_path):
    options = {"runs": 2, "jit": jit, "checkpoint": tmp_path / "state.npz"}
    halfway = compiled(algorithm, callback=lambda r: r.evaluations.min() >= BUDGET * 0.55, **options)
    assert (halfway.stop_reason == "callback").all() and (halfway.evaluations < BUDGET).all()
    unbroken = compiled(algorithm, runs=2, jit=jit)
    assert_same(compiled(algorithm, **options), unbroken)
    assert_same(compiled(algorithm, **options), unbroken)


def test_start_points_constraints_integers_and_a_fixed_variable(algorithm):
    bounds, starts = [(-5, 5), (2.5, 2.5), (-4.5, 4.5), (-5, 5)], [[4.1, 2.5, 4, 4], [-3, 2.5, 0, 0.1]]
    result, recorder = solve(
        lambda x: (x[0] - 1) ** 2 + (x[2] - 1.3) ** 2 + (x[3] - 2) ** 2,
        algorithm,
        bounds,
        x0=starts,
        integrality=[False, False, True, False],
        constraints=lambda x: [x[3] - 1, -x[0]],
        trace=True,
    )
    points = np.array(recorder.points)
    np.testing.assert_array_equal(points[:2], starts)
    assert (points[:, 1] == 2.5).all() and (points[:, 2] == np.round(points[:, 2])).all()
    feasible = (points[:, 3] <= 1) & (points[:, 0] >= 0)
    assert result.feasible and result.fun == np.array(recorder.values)[feasible].min()
    np.testing.assert_allclose(result.x, [1, 2.5, 1, 1], atol=0.05)
    assert result.trace.keys() == result.diagnostics.keys() != set()
    for values in result.trace.values():
        assert values.shape == result.history.evaluations.shape and np.isfinite(values).all()


def test_random_boxes_and_budgets(algorithm):
    """`solve` checks the box, the count and the best."""
    random = np.random.default_rng(list(algorithm.encode()))
    sized = resolve(algorithm).prepare(ProblemTraits(3, BUDGET))  # one compilation for all
    for seed in range(12):
        width = 10.0 ** random.uniform(-8, 8, 3)
        lower = width * random.normal(size=3) * 10.0 ** random.uniform(-2, 6)
        centre = lower + width * random.uniform(-0.5, 1.5, 3)

        def rugged(x, centre=centre, width=width):
            z = (x - centre) / width
            return (z**2 - 0.1 * np.cos(20 * z)).sum()

        budget = int(10 ** random.uniform(0, 3.2))
        result, _ = solve(rugged, sized, np.stack([lower, lower + width], 1), budget, seed=seed)
        assert result.fun == rugged(result.x)
