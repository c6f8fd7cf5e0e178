"""Agreement with the competitions' programs and COCO. data/README.md says where the table comes from."""

import numpy as np
import pytest
from reference_values import point, rows_by_problem

import benchfns

ROWS = rows_by_problem("function_values.csv")


def official_program(function, dim):
    pygmo = pytest.importorskip("pygmo")  # it has wheels for Linux alone
    return pygmo.problem(pygmo.cec2014(function, dim))


@pytest.mark.parametrize(("suite", "function", "dim"), ROWS)
def test_tabulated_values_and_optimum(suite, function, dim):
    for row in ROWS[suite, function, dim]:
        problem = benchfns.get(suite, function, dim, instance=int(row["instance"]))
        rounded_shift = suite == "cec2008" and function < 7 and not row["radius"]
        tolerance = 1e-6 if rounded_shift else 1e-9
        error = problem.error(point(problem, int(row["point"]), row["radius"]))
        assert error == pytest.approx(float(row["error"]), rel=tolerance, abs=tolerance)
        if problem.x_opt is not None:
            assert abs(problem.error(problem.x_opt)) < 1e-9
        assert np.isnan(problem.error(np.where(np.arange(dim) == dim // 2, np.nan, 0.5)))


@pytest.mark.parametrize("dim", [10, 20, 30, 50, 100])
@pytest.mark.parametrize("function", range(1, 31))
def test_cec2014_equals_the_official_program_at_random_points(function, dim):
    problem = benchfns.get("cec2014", function, dim)
    official = official_program(function, dim)
    random = np.random.default_rng([function, dim])
    points = [
        *random.uniform(-100, 100, (8, dim)),
        *(problem.x_opt + radius * random.uniform(-1, 1, dim) for radius in (10, 1, 1e-2, 1e-4)),
        np.zeros(dim),  # The centre of a composition's third part.
    ]
    for x in points:
        expected = official.fitness(x)[0] - 100 * function
        assert problem.error(x) == pytest.approx(expected, rel=1e-9, abs=1e-9)
        assert problem(x) == problem.error(x) + 100 * function


@pytest.mark.parametrize("function", range(23, 31))
def test_composition_at_every_centre(function):
    problem = benchfns.get("cec2014", function, 10)
    for part, centre in enumerate(problem._data["shifts"]):
        assert problem.error(centre) == pytest.approx(100 * part, abs=1e-9)


@pytest.mark.parametrize("function", [24, 26])
def test_composition_far_away_where_every_weight_underflows(function):
    x = np.full(10, 2000.0)
    expected = official_program(function, 10).fitness(x)[0]
    assert benchfns.get("cec2014", function, 10)(x) == pytest.approx(expected, rel=1e-9)


TEXTBOOK = {
    "sphere": lambda x: x @ x,
    "ellipsoid": lambda x: np.arange(1, len(x) + 1) @ x**2,
    "ackley": lambda x: (
        20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))
    ),
    "schwefel12": lambda x: np.sum(np.cumsum(x) ** 2),
    "rosenbrock": lambda x: np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (1 - x[:-1]) ** 2),
}


@pytest.mark.parametrize("dim", [20, 100])
@pytest.mark.parametrize("name", TEXTBOOK)
def test_classic_equals_the_textbook_formula(name, dim):
    problem = benchfns.get("classic", name, dim)
    x = np.random.default_rng(0).uniform(-10, 10, dim)
    assert problem(x) == pytest.approx(TEXTBOOK[name](x), rel=1e-13)
    assert problem(problem.x_opt) == pytest.approx(0, abs=1e-100)
