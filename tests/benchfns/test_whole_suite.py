"""One program for a whole suite gives each function's values, and the search that its own program gives."""

import jax
import numpy as np
import pytest
from reference_values import point, rows_by_problem

import benchfns
import jaxopt_heur as jh
from benchfns._whole_suite import MAX_DIM, switchable
from jaxopt_heur._numerics import kernel
from jaxopt_heur._runtime.compiling import block as compiled
from jaxopt_heur._runtime.compiling import suite_programs

ROWS = rows_by_problem("function_values.csv") | rows_by_problem("function_values-2.csv")


@pytest.mark.parametrize(("suite", "dim"), [("cec2014", 10), ("cec2017", 30), ("bbob", 5)])
def test_one_program_gives_every_tabulated_value(suite, dim):
    program = None
    for function in benchfns.suite(suite).functions:
        for row in () if (suite, function) == ("cec2017", 7) else ROWS[suite, function, dim]:
            problem = benchfns.get(suite, function, dim, instance=int(row["instance"]))
            x = np.stack([point(problem, int(row["point"]), row["radius"]), np.full(dim, np.nan)])
            shared = switchable(problem, np.dtype(float), whole_suite=True)
            with jax.enable_x64(True):
                if program is None:  # It refuses any other structure or shape.
                    lowered = kernel.Program(benchfns.Problem.error).lower(shared, x)
                    assert "xla_cpu_small_call" in lowered.as_text()
                    program = lowered.compile(
                        kernel.compiler_options() | {"xla_backend_optimization_level": 0}
                    )
                error, undefined = np.asarray(program(shared, x))
            assert error == pytest.approx(float(row["error"]), rel=1e-9, abs=1e-9), function
            assert np.isnan(undefined)


@pytest.mark.parametrize("suite", ["cec2022", "cec2014-expensive", "cec2008", "bbob-noisy", "classic"])
def test_the_largest_suite_fits_a_kernel_in_single_precision(suite):
    chosen = benchfns.suite(suite)
    problem = benchfns.get(suite, chosen.functions[0], MAX_DIM, instance=chosen.instances[:2][-1])
    shared = switchable(problem, np.dtype(np.float32), whole_suite=True)
    with jax.enable_x64(True):
        code, result = kernel.traced(benchfns.Problem.error, shared, np.zeros((2, MAX_DIM), np.float32))
    assert kernel.fits(code.jaxpr) and result.dtype == np.float32


@pytest.mark.cpu
def test_further_functions_share_a_program_that_changes_no_bit(monkeypatch):
    def search(function):
        used.append(set())
        problem = benchfns.get("cec2022", function, 11, instance=1)
        return jh.minimize(problem, algorithm="nrga", budget=1500, runs=2).history.best

    def watched(*arguments, **keywords):
        program = make(*arguments, **keywords)
        used[-1].add(program)
        return program

    make, used = compiled.program, []
    monkeypatch.setattr(compiled, "program", watched)
    _, composition, *_ = map(search, (1, 10, 3, 6, 1))
    assert used[0] == used[4] != used[1] == used[2] == used[3]
    monkeypatch.setattr(suite_programs, "_MOST_STEPS", 0)
    np.testing.assert_array_equal(search(10), composition)
    assert used[5] != used[1]


def test_lunacek_has_one_program_whatever_ran_before():
    problem = benchfns.get("cec2017", 7, 10)
    alone, later = (switchable(problem, np.dtype(float), whole_suite) for whole_suite in (False, True))
    assert jax.tree.structure(alone) == jax.tree.structure(later)
