"""A generation of MVMO and of MVMO-SH, against the swarm paper's equations written plainly."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxopt_heur as jh
from jaxopt_heur._numerics.flow import replace, typed_like
from jaxopt_heur._protocol.algorithm import Task
from jaxopt_heur.algorithms.mvmo import swarm_hybrid

DIM, SIZE, BUDGET = 6, 12, 1000
SETTINGS = {"archive_size": 3, "m_initial": 1, "m_final": 1, "local_search_budget": 50}
SWARM, SINGLE = jh.MVMOSH(particles=SIZE, **SETTINGS), jh.MVMO(**SETTINGS)
STREAMS = np.random.default_rng(0).integers(2**63, size=1500).astype(np.uint64)
BY_VALUE = np.random.default_rng(1).permutation(SIZE)
BESTS = np.random.default_rng(2).uniform(0.4, 0.6, (SIZE, DIM))


def task(alpha):
    return Task(np.int32(alpha * BUDGET), np.int32(BUDGET), np.ones(DIM), np.full(DIM, 1e-16), DIM)


@functools.partial(jax.jit, static_argnums=0)
def _in_each_stream(step, algorithm, task, state, *told):
    def take(stream):
        return getattr(algorithm, step)(task, replace(state, stream=stream), *told)

    return jax.vmap(take)(STREAMS)


def each(step, algorithm, alpha, state, *told):
    return jax.tree.map(np.asarray, _in_each_stream(step, algorithm, task(alpha), state, *told))


@functools.cache
def _start(size):
    return jax.tree.map(np.asarray, jax.jit((SWARM if size > 1 else SINGLE).init)(task(0), STREAMS[0]))


def later(size=SIZE, best=BESTS, mean=0.5, variance=0.01, generation=DIM):
    """In generation `DIM`, it is the turn of variable i in particle i."""
    state = _start(size)
    archives = replace(
        state.archives,
        best=best[:size],
        best_value=np.argsort(BY_VALUE)[:size].astype(float),
        mean=np.full((size, DIM), mean),
        variance=np.full((size, DIM), variance),
    )
    return replace(state, archives=archives, d=np.full((size, DIM), 2.0), generation=np.int32(generation))


def follow(children):
    """Whether each particle ever has a parent other than its own best point."""
    return ((children != BESTS).sum(2) > 1).any(0)


@pytest.mark.parametrize(
    ("reading", "alpha", "good"), [("code", 0, 8), ("code", 0.5, 5), ("text", 0.5, 7), ("code", 0.99, 3)]
)
def test_bad_particles_cross_three_good_ones(reading, alpha, good):
    """Eqs. 3 to 6."""
    children = each("_ask", replace(SWARM, reading=reading), alpha, later())[1]
    assert set(np.flatnonzero(follow(children))) == set(BY_VALUE[good:])
    bad, bests = BY_VALUE[-1], np.delete(BESTS, BY_VALUE[-1] % DIM, 1)
    parents = np.delete(children[:, bad], bad % DIM, 1)
    betas = (parents[:, None] - bests) / (bests[BY_VALUE[0]] - bests[BY_VALUE[good - 1]])
    draws, bases = np.nonzero(np.ptp(betas, axis=2) < 1e-9)
    assert len(draws) == len(STREAMS) and set(bases) == set(BY_VALUE[1 : good - 1])
    least = -1.25 * (1 - 0.99 * alpha**2) if reading == "code" else 2.5 * (alpha**2 / 4 - 0.5)
    assert stats.kstest(betas[draws, bases, 0], "uniform", (least, 2.5)).pvalue > 1e-3


def test_a_crossed_variable_is_redrawn_into_the_box():
    best = np.full((SIZE, DIM), 0.9)
    best[BY_VALUE[0]], bad = 0.5, BY_VALUE[-1]
    crossed = each("_ask", SWARM, 0, later(best=best))[1][:, bad, (bad + 1) % DIM]
    assert stats.kstest(crossed, "uniform", (0.9 - 1.25 * 0.4, 0.6)).pvalue > 1e-3


def test_particles_are_independent_at_first():
    assert not follow(each("_ask", SWARM, 0, later(generation=1))[1]).any()
    assert follow(each("_ask", SWARM, 0, later(generation=2))[1]).any()


def test_the_count_of_mutated_variables_falls_and_one_is_taken_in_turn():
    """Eqs. 7 and 8."""
    algorithm, first = replace(SWARM, m_initial=5), BY_VALUE[0]
    for alpha, shares in [(0, [1, 2, 2, 2, 1]), (0.5, [1, 2, 1])]:
        after, children, _ = each("_ask", algorithm, alpha, later(generation=DIM + 1))
        is_mutated = children[:, first] != BESTS[first]
        assert is_mutated[:, (first + 1) % DIM].all()
        np.testing.assert_array_equal(after.d[:, first] != 2, is_mutated)
        assert is_mutated.sum(1).max() == len(shares)
        expected = len(STREAMS) * np.divide(shares, sum(shares))
        assert stats.chisquare(np.bincount(is_mutated.sum(1))[1:], expected).pvalue > 1e-3


def mutated(algorithm, alpha, mean, variance):
    """Eqs. 9 to 15 with d = 2."""
    u, factor, side, step, snap = np.random.default_rng(0).uniform(size=(5, 50_000))
    is_code, s = algorithm.reading == "code", -np.log(variance)
    fs = algorithm.fs_initial + (algorithm.fs_final - algorithm.fs_initial) * alpha ** (1 if is_code else 2)
    if not is_code:
        s = s * fs * (1 + (0.9 - factor) / 4 if isinstance(algorithm, jh.MVMOSH) else 1 + factor)
    d = 2 * (1 + 2 * algorithm.delta_d * step) ** np.where(s > 2, 1, -1)
    s1, s2 = np.where(side < 0.5, s, d), np.where(side < 0.5, d, s)
    if is_code:
        size = np.random.default_rng(1).uniform(size=len(u))
        s1, s2 = np.where(factor < 0.5, fs * (1 + size), 1 + fs * (1 - size) / 4) * [s1, s2]

    def h(x):
        return mean * (1 - np.exp(-x * s1)) + (1 - mean) * np.exp(-(1 - x) * s2)

    x = h(u) + (1 - h(1) + h(0)) * u - h(0)
    return np.where(is_code & (abs(x - 0.5) > 0.48) & (snap < 0.2), x.round(), x)


@pytest.mark.parametrize(("algorithm", "reading"), [(SWARM, "code"), (SWARM, "text"), (SINGLE, "text")])
def test_a_mutated_variable_follows_the_mapping(algorithm, reading):
    algorithm, size = replace(algorithm, reading=reading), SIZE if algorithm is SWARM else 1
    good, bad = BY_VALUE[0] % size, BY_VALUE[-1]
    for alpha, mean, variance in [(0.1, 0.3, 0.05), (0.6, 0.3, 1e-4), (0.6, 0.99, 0.05)]:
        children = each("_ask", algorithm, alpha, later(size, np.full((SIZE, DIM), 0.7), mean, variance))[1]
        expected = mutated(algorithm, alpha, mean, variance)
        assert stats.ks_2samp(children[:, good, good % DIM].round(12), expected.round(12)).pvalue > 1e-3
        if size > 1:  # a bad particle's parent stands in for its mean
            expected = mutated(algorithm, alpha, 0.7, variance)
            assert stats.ks_2samp(children[:, bad, bad % DIM].round(12), expected.round(12)).pvalue > 1e-3


def test_a_particle_can_wait_for_its_full_archive():
    algorithm, (waiting, full) = replace(SWARM, wait_for_full_archive=True), BY_VALUE[:2]
    state = later(mean=0.3)
    worst_value = np.where(np.arange(SIZE) == waiting, np.inf, 99)
    state = replace(state, archives=replace(state.archives, worst_value=worst_value))
    children = each("_ask", algorithm, 0.5, state)[1]
    assert stats.kstest(children[:, waiting, waiting % DIM], "uniform").pvalue > 1e-3
    np.testing.assert_allclose(children[:, full], each("_ask", SWARM, 0.5, state)[1][:, full])


def test_local_searches_fall_in_their_windows():
    """Eq. 2, and the single particle's only search."""
    told = BESTS, np.ones(SIZE)
    shares = [each("_tell", SWARM, alpha, later(), *told).queued.mean() for alpha in (0.49, 0.5, 0.89, 0.9)]
    assert shares == pytest.approx([0, 0.1, 0.1, 0], rel=0.1)
    for alpha, searches, starts in [(0.22, 0, False), (0.23, 0, True), (0.5, 1, False)]:
        state = replace(later(1), searches=np.int32(searches))
        assert (each("_tell", SINGLE, alpha, state, BESTS[:1], np.ones(1)).queued == starts).all()


def test_a_search_starts_from_its_child_and_its_result_is_archived():
    next_search = jax.jit(lambda state: typed_like(state, SWARM._next_search(task(0.6), state)))
    state = replace(later(), children=BESTS, child_values=np.full(SIZE, -1.0), queued=np.arange(SIZE) == 4)
    state = next_search(state)
    np.testing.assert_array_equal(state.descent.x, BESTS[4])
    found = replace(state.descent, x=np.full(DIM, 0.25), value=np.float64(-2))
    state = jax.jit(SWARM._archive)(task(0.6), next_search(replace(state, descent=found)))
    np.testing.assert_array_equal(state.archives.best, np.where(np.arange(SIZE)[:, None] == 4, 0.25, BESTS))


@pytest.mark.usefixtures("either_form")
def test_standings_are_a_stable_sort():
    values = np.random.default_rng(0).choice([-1, 0, 2.5, np.inf], 30)
    rank, order = jax.jit(lambda: swarm_hybrid._standings(jax.numpy.asarray(values)))()
    np.testing.assert_array_equal(order, np.argsort(values, kind="stable"))
    np.testing.assert_array_equal(rank, np.argsort(order))
