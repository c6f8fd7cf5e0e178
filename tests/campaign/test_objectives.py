"""A user's own objective in a config."""

import warnings

import numpy as np
import pytest
from campaign.helpers import records

import jaxopt_heur as jh

MODEL = """
def cost(x):
    return ((x - 1) ** 2).sum()

def limits(x):
    return x[:1] - 0.5

def fragile(x):
    if len(x) == 3:
        raise ValueError("the mesh is too coarse")
    return cost(x)
"""

NAMED_MODEL = """
import jax

def cost(x, key):
    return (x["a"]["n"] - 3) ** 2 + x["k"] + (x["y"] - 9) ** 2 + 0.01 * jax.random.normal(key)
"""


@pytest.fixture
def run(tmp_path, own_code):
    own_code("own_model", MODEL)

    def arguments(entry):
        (tmp_path / "own.toml").write_text(
            f'algorithms = "nrga"\nruns = 2\nbudget = 200\n[[objectives]]\n{entry}'
        )
        return "run", tmp_path / "own.toml", "--out", tmp_path / "out"

    return arguments


def test_an_objective_runs_with_its_options_and_is_reported(cli, run, tmp_path):
    entry = 'function = "own_model:cost"\nconstraints = "own_model:limits"\nintegrality = [false, true]\n'
    cli.ok(*run(f"{entry}bounds = [[-2, 2], [-3, 3]]"))
    result = jh.load(tmp_path / "out").cell(function="cost").result
    np.testing.assert_allclose(result.fun, ((result.x - 1) ** 2).sum(axis=1))
    assert (result.x[:, 0] <= 0.5).all()
    assert (result.x[:, 1] % 1 == 0).all()
    (row,) = records(cli.csv(tmp_path / "out"))
    assert (row["suite"], row["function"], float(row["best"])) == ("objective", "cost", result.fun.min())
    cli.ok("report", tmp_path / "out", "--to", tmp_path / "report.html")
    assert "bounds of 'cost'" in cli.refusal(*run(f"{entry}bounds = [[-2, 2], [-3, 4]]"))


def test_later_keywords_reach_the_search_and_bind_the_folder(cli, run, tmp_path, own_code):
    own_code(
        "own_solver",
        "def ends(fun, lower, upper, *_):\n    while True:\n        fun([lower, (lower + upper) / 2])",
    )
    entry = 'function = "own_model:cost"\nbounds = [[0.01, 100]]\nlog_scale = true\ncache = true\n'
    entry += 'equalities = "own_model:limits"\nequality_tolerance = 0.5\n'
    cli.ok(*run(entry), "--algorithm", "own_solver:ends")
    result = jh.load(tmp_path / "out")[0].result
    assert result.success.all() and (result.x == 1).all() and (result.evaluations == 2).all()
    assert "patience of 'cost'" in cli.refusal(*run(f"{entry}patience = 5"), "--algorithm", "own_solver:ends")


def test_its_exception_comes_through_and_a_mended_objective_carries_on(cli, run, tmp_path, own_code):
    arguments = run('function = "own_model:fragile"\nbounds = [0, 1]\ndims = [2, 3]\njit = false')
    with pytest.raises(ValueError, match="the mesh is too coarse"):
        cli(*arguments)
    assert [row["dim"] for row in records(cli.csv(tmp_path / "out"))] == ["2"]
    own_code("own_model", MODEL.replace("len(x) == 3", "False"))
    assert "source of own_model was" in cli.ok(*arguments).err
    assert len(jh.load(tmp_path / "out")) == 2


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('function = "own_modle:cost"\nbounds = [[0, 1]]', "No module 'own_modle'"),
        ('function = "own_model:cots"\nbounds = [[0, 1]]', "has no 'cots'"),
        ('function = "cost"\nbounds = [[0, 1]]', "package.module:function"),
        ('function = "own_model:cost"', "needs bounds"),
        ('function = "own_model:cost"\nbounds = [0, 1]', "one pair and dims"),
        ('function = "own_model:cost"\nbounds = [[0, 1], [1, 0]]', "ariable 1"),
        ('function = "own_model:cost"\nbounds = [[0, 1]]\nmaximize = true', "takes no maximize"),
        (
            'function = "own_model:cost"\nbounds = [[0, 1]]\nkeep_evaluations = true',
            "takes no keep_evaluations",
        ),
        ('function = "own_model:cost"\nbounds = [[0, 1]]\nlog_scale = true', "must be positive"),
        ('function = "own_model:cost"\nbounds = [[0, 1]]\npatience = 0', "patience must be"),
        ('function = "own_model:cost"\nbounds = [[0, 1]]\ntimeout = -1', "timeout must be"),
    ],
)
def test_a_mistake_is_named(cli, run, tmp_path, entry, words):
    assert words in cli.refusal(*run(entry))
    assert not (tmp_path / "out").exists()


def test_a_warning_of_minimize_is_given_once(cli, run, own_code):
    arguments = run('function = "own_model:cost"\nbounds = [0, 1]\ndims = [2, 3]')
    own_code("own_model", "def cost(x):\n    return float(x[0])")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert cli.ok(*arguments).err.count("jit=False") == 1


def test_workers_leave_autos_batch_as_the_cell_records_it(tmp_path, monkeypatch):
    def stop(algorithm, workers, **_):
        raise LookupError(workers, algorithm.for_workers(workers).batch)

    monkeypatch.setattr("jaxopt_heur._campaign.job.minimize", stop)
    objective = {"function": "math:fsum", "bounds": [[-5, 5]] * 2, "budget": 100, "workers": 4}
    with pytest.raises(LookupError) as caught:
        jh.run({"algorithms": ["auto"], "objectives": [objective]}, tmp_path / "out")
    assert caught.value.args == (4, 1)


def test_an_objective_may_have_names_noise_and_no_box(cli, run, tmp_path, own_code):
    own_code("own_named", NAMED_MODEL)
    entry = """function = "own_named:cost"
takes_key = true
x0 = { a = { n = 1 }, k = 5, y = 0 }
scale = { y = 2 }
[objectives.bounds]
a.n = { integer = [1, 8] }
k = { choice = [5, 2, 7] }
y = [-inf, inf]
"""
    assert "nrga needs a box" in cli.refusal(*run(entry))
    cli.ok(*run(entry), "--algorithm", "auto", "--budget", "1500")
    estimate = jh.load(tmp_path / "out").cell(function="cost").result.estimate
    assert estimate.x["a"]["n"].tolist() == [3, 3] and estimate.x["k"].tolist() == [2, 2]
    np.testing.assert_allclose(estimate.mean, 2, atol=0.02)
    cli.ok("report", tmp_path / "out", "--to", tmp_path / "report.html")
    assert "names of 'cost'" in cli.refusal(
        *run(entry.replace("7]", "8]")), "--algorithm", "auto", "--budget", "1500"
    )
