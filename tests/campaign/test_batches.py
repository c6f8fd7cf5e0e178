"""The cells that share a batch on an accelerator, with the CPU taken for one."""

import shutil

import jax
import numpy as np
import pytest
from campaign.helpers import FIRST_FORMAT, identities
from support import compilations

import jaxopt_heur as jh
from jaxopt_heur._campaign import batches
from jaxopt_heur._campaign.plan import plan
from jaxopt_heur._campaign.schema import combine
from jaxopt_heur._engine import lockstep
from jaxopt_heur._runtime.compiling import block as compiled
from jaxopt_heur._runtime.compiling import machine

SPHERE = {"suites": "classic", "functions": 1, "dims": 2, "runs": 3, "budget": 100}


class Sampler(jh.Strategy):
    scale: float = 1.0
    width: int = 4

    def init(self, key, task):
        return 0.0

    def ask(self, key, state, task):
        return self.scale * jax.random.uniform(key, (self.width, task.dim)), state

    def tell(self, key, state, points, values, task):
        return values[0]

    def diagnostics(self, state, task):
        return {"last": state}


def solver(fun, lower, upper, budget, seed, step=1):
    fun(lower + step)


@pytest.fixture
def blocks(monkeypatch):
    """The number of runs in each block that is opened."""
    opened, open_block = [], compiled.Block.open

    def watched(block, *arguments):
        opened.append(len(block.lanes))
        open_block(block, *arguments)

    monkeypatch.setattr(machine, "is_accelerator", lambda _: True)
    monkeypatch.setattr(lockstep, "_STRETCHES_OF_ONE_PHASE", ())  # a third of the compilation
    monkeypatch.setattr(compiled.Block, "open", watched)
    return opened


def labels(tmp_path, algorithms, problems=SPHERE):
    jobs = plan(combine({"algorithms": algorithms, **problems}, {}, tmp_path))
    return [[job.settings.label.partition(" ")[2] for job in batch] for batch in batches.batches(jobs)]


@pytest.mark.cpu
def test_a_cpu_runs_each_cell_by_itself(tmp_path):
    assert labels(tmp_path, [{"name": "nrga", "grid": {"stalls": [1, 2]}}]) == [["stalls=1"], ["stalls=2"]]


@pytest.mark.usefixtures("blocks")
def test_only_labels_with_one_program_and_one_problem_share(tmp_path, monkeypatch):
    sizes = {"name": Sampler, "grid": {"scale": [1.0, 2.0], "width": [3, 4]}}
    assert labels(tmp_path, [sizes]) == [[f"scale={s} width={w}" for s in (1, 2)] for w in (3, 4)]
    grid = [{"name": "nrga", "grid": {"stalls": [1, 2, 3, 4]}}]
    four = [f"stalls={stalls}" for stalls in (1, 2, 3, 4)]
    assert labels(tmp_path, [*grid, "mts"], SPHERE | {"functions": [1, 2]}) == [four, four, [""], [""]]
    assert labels(tmp_path, [{"name": solver, "grid": {"step": [1, 2]}}]) == [["step=1"], ["step=2"]]
    own = {"function": np.sum, "bounds": [[0, 1]], "budget": 100}
    assert labels(tmp_path, grid, {"objectives": [own]}) == [four]
    assert len(labels(tmp_path, grid, {"objectives": [own | {"jit": False}]})) == 4
    monkeypatch.setattr(batches, "MOST_RUNS", 9)
    assert labels(tmp_path, grid) == [four[:2], four[2:]]


def test_each_label_and_instance_of_a_batch_gets_what_it_gets_alone(tmp_path, request):
    grid = {"name": Sampler, "grid": {"scale": [1.0, 2.0]}}
    config = SPHERE | {"algorithms": [grid], "suites": "bbob"}
    alone = jh.run(config, tmp_path / "alone", quiet=True)
    blocks = request.getfixturevalue("blocks")
    shared = jh.run(config, tmp_path / "shared", quiet=True)
    assert blocks == [6] and len(np.unique([cell.final for cell in shared])) == 6
    for got, expected in zip(shared, alone, strict=True):
        assert (got.settings, got.instances) == (expected.settings, expected.instances)
        arrays = (
            jax.tree.leaves([vars(r) | {"history": vars(r.history), "hits": vars(r.hits)}])
            for r in (got.result, expected.result)
        )
        for one, other in zip(*arrays, strict=True):
            if np.asarray(one).dtype.kind == "f":
                np.testing.assert_allclose(one, other, rtol=1e-9, strict=True)
            else:
                np.testing.assert_array_equal(one, other, strict=True)


@pytest.mark.cpu
def test_one_program_serves_every_function_and_instance_of_a_suite(tmp_path, request):
    config = SPHERE | {"algorithms": [Sampler], "suites": "bbob", "functions": [1, 7, 15, 21]}
    expected = [cell.final for cell in jh.run(config, tmp_path / "apart", quiet=True)]
    request.getfixturevalue("blocks")
    with compilations() as seen:
        found = [cell.final for cell in jh.run(config, tmp_path / "shared", quiet=True)]
    assert seen.count("jit(advance)") == 1
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_released_campaign_gets_only_its_missing_labels(tmp_path, blocks):
    out = shutil.copytree(FIRST_FORMAT, tmp_path / "out")
    before = identities(out)
    config = {"suites": "cec2014", "functions": 1, "dims": 10, "runs": 3, "budget": 1000}
    grid = {"name": "nrga", "grid": {"stalls": [1, 2]}}
    results = jh.run(config | {"algorithms": ["nrga", grid]}, out, quiet=True)
    assert blocks == [6] and before.items() < identities(out).items()
    assert len(results) == len(before) + 2
