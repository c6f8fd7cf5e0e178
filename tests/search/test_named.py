"""Variables with names: reals, integers and choices, in every call that takes bounds."""

import pickle

import jax
import numpy as np
import pytest

import jaxopt_heur as jh

SPACE = {
    "rate": jh.Real(1e-4, 1, log=True),
    "net": {"layers": jh.Integer(1, 8), "gains": jh.Real(-1, 1, shape=(2,))},
    "size": jh.Choice([16, 24, 40], ordered=True),
    "offset": (-5, 5),
}
WOODS = {"oak": 1.0, "ash": 0.0, "elm": 2.0}
WITH_WOOD = SPACE | {"wood": jh.Choice(WOODS)}
START = {"rate": 0.5, "net": {"layers": 7, "gains": [0, 1]}, "size": 40, "offset": 2, "wood": "elm"}


def numeric(x, offset=1.0):
    net = (x["net"]["layers"] - 3) ** 2 + ((x["net"]["gains"] - 0.25) ** 2).sum(-1)
    return net + (100 * x["rate"] - 1) ** 2 + abs(x["size"] - 24) + (x["offset"] - offset) ** 2


def with_wood(x):
    return numeric(x) + WOODS[x["wood"]]


def search(fun=with_wood, space=WITH_WOOD, **options):
    return jh.minimize(fun, space, "l-shade", **{"budget": 4000} | options)


@pytest.fixture(scope="module")
def found():
    seen = []
    result = search(lambda x: seen.append(x) or with_wood(x), x0=START, keep_evaluations=True)
    return result, seen


def test_the_function_gets_and_the_result_has_the_users_own_values(found):
    result, seen = found
    assert (result.x["wood"], result.x["size"], result.x["net"]["layers"]) == ("ash", 24, 3)
    assert result.fun == with_wood(result.x) < 1e-3 and len(seen) == 4000
    assert {type(x["net"]["layers"]) for x in seen} == {type(x["size"]) for x in seen} == {int}
    assert jax.tree.map(float, seen[0] | {"wood": 0, "net": 0}) == START | {"wood": 0, "net": 0}
    assert result.points["wood"].tolist() == [x["wood"] for x in seen]
    assert result.points["net"]["gains"].shape == (4000, 2)
    assert pickle.loads(pickle.dumps(result)).x["wood"] == "ash"


def test_the_printed_result_shows_names(found):
    assert "net.layers = 3, net.gains[0] = 0.2" in repr(found[0]) and "wood = 'ash'" in repr(found[0])
    on_bound = search(
        lambda x: x["a"] + WOODS[x["w"]], {"a": jh.Integer(2, 5), "w": jh.Choice(WOODS)}, budget=99
    )
    assert on_bound.at_bound == {"a": True, "w": False} and "on a bound: a = 2\n" in repr(on_bound)


def test_a_frame_has_a_row_for_each_evaluation_and_a_column_for_each_name(found):
    result, seen = found
    frame = result.to_frame()
    names = ["rate", "net.layers", "net.gains[0]", "net.gains[1]", "size", "offset", "wood"]
    assert list(frame.columns) == ["evaluation", *names, "value"] and frame["net.layers"].dtype == np.int64
    assert frame["value"].tolist() == list(map(with_wood, seen))
    assert frame["wood"].tolist() == [x["wood"] for x in seen]
    again = search(known=(frame, frame["value"]), budget=1)
    assert (again.fun, again.x["wood"]) == (result.fun, "ash")


def test_a_frame_of_many_searches_numbers_them_and_has_no_padding():
    options = {"runs": 2, "budget": 400, "target": 1, "keep_evaluations": True, "args": jh.each([0.0, 1, 2])}
    result = search(lambda x, c: (x["value"] - c) ** 2 * 1e4, {"value": (-5, 5)}, **options)
    frame = result.to_frame()
    assert list(frame.columns) == ["problem", "run", "evaluation", "value", "value_"]
    groups = frame.groupby(["problem", "run"])["value_"]
    assert groups.size().tolist() == result.evaluations.ravel().tolist() and len(set(groups.size())) > 1
    assert groups.min().tolist() == result.fun.ravel().tolist()
    with pytest.raises(ValueError, match="keep_evaluations"):
        search(budget=5).to_frame()


def test_numeric_choices_compile_with_many_problems_and_constraints():
    space = SPACE | {"offset": jh.Real(-5, jh.each([5, 5, 2.5]))}
    options = {"args": (jh.each([1.0, 2, 3]),), "runs": 2, "jit": True}
    result = search(numeric, space, constraints=lambda x, _: 4 - x["net"]["layers"], **options)
    assert (result.x["size"] == 24).all() and (result.x["net"]["layers"] == 4).all()
    np.testing.assert_allclose(result.x["offset"], [[1, 1], [2, 2], [2.5, 2.5]], atol=0.05)


def test_a_sweep_a_callback_and_a_vectorised_function_use_the_names():
    shown = []
    options = {"budget": 300, "vectorized": True, "callback": lambda result: shown.append(result.x)}
    result = jh.sweep(numeric, "l-shade", {"memory": [5, 6]}, bounds=SPACE, **options)
    assert shown[-1]["net"]["gains"].shape == (2, 2)
    np.testing.assert_array_equal(numeric(result.x), result.fun)


def test_functional_minimize_takes_names():
    key = jax.random.key(0)
    best = jax.jit(lambda c: jh.functional.minimize(numeric, SPACE, key, "l-shade", budget=4000, args=(c,)))(
        2.0
    )
    assert best.x["size"] == 24 and abs(best.x["offset"] - 2) < 0.05


def test_a_list_may_hold_kinds_too():
    result = search(
        lambda x: (x[0] - 2.4) ** 2 + x[1], [jh.Integer(0, 9), jh.Real(1e-9, 1, log=True)], jit=False
    )
    assert result.x[0] == 2 and result.x[1] < 2e-9


def test_the_order_of_unordered_options_changes_nothing():
    results = [search(space=SPACE | {"wood": jh.Choice(o)}, budget=300) for o in (WOODS, reversed(WOODS))]
    assert results[0].fun == results[1].fun


def test_options_may_be_any_objects(tmp_path):
    options = [np.tanh, abs, None, (1, 2), True, 1, np.ones(2)]
    space = {"f": jh.Choice(options), "y": (0, 1)}
    assert search(lambda x: x["y"] + (x["f"] is not abs), space, budget=200).x["f"] is abs
    jh.Optimizer("l-shade", space, x0={"f": (1, 2), "y": 0}).save(tmp_path / "o.npz")
    with pytest.raises(ValueError, match="options of 'f'"):
        jh.Optimizer.load(tmp_path / "o.npz")
    assert jh.Optimizer.load(tmp_path / "o.npz", bounds=space).ask() == [{"f": (1, 2), "y": 0}]


def test_ask_gives_dicts_and_a_saved_optimizer_keeps_its_names(found, tmp_path):
    optimizer = jh.Optimizer("l-shade", WITH_WOOD, budget=4000, x0=START)
    while not optimizer.done:
        points = optimizer.ask()
        assert points["wood"].tolist() == [x["wood"] for x in points]
        if optimizer.result.evaluations == 1:
            optimizer.save(tmp_path / "o.npz")
            optimizer = pickle.loads(pickle.dumps(jh.Optimizer.load(tmp_path / "o.npz")))
        optimizer.tell(map(with_wood, points))
    assert optimizer.result.fun == found[0].fun


def test_a_checkpoint_knows_its_options(tmp_path):
    search(budget=50, checkpoint=tmp_path / "c.npz")
    with pytest.raises(ValueError, match="another search: its variables have other"):
        search(
            space=WITH_WOOD | {"size": jh.Choice([16, 24, 48], ordered=True)},
            budget=50,
            checkpoint=tmp_path / "c.npz",
        )


def test_an_error_in_the_function_names_the_point():
    with pytest.raises(KeyError) as raised:
        search(lambda x: x["wod"], x0=START)
    assert "'wood': 'elm'" in "".join(raised.value.__notes__)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": START | {"ofset": 1}}, "'ofset'. Did you mean 'offset'"),
        ({"x0": START | {"net": {"layers": 2}}}, "no value for 'net.gains'"),
        ({"x0": START | {"wood": "fir"}}, "'wood' in x0 is 'fir'"),
        ({"x0": START | {"rate": 2}}, "'rate'.*do not contain x0"),
        ({"x0": START | {"net": {"layers": 2, "gains": [0, 0, 0]}}}, "'net.gains' in x0"),
        ({"x0": [0.5] * 7}, "must be a dict"),
        ({"space": [(0, 1)], "x0": {"a": 1}}, "the variables have none"),
        ({"space": {"wood": jh.Choice([])}}, "'wood' is empty"),
        ({"space": {"wood": jh.Choice(["oak", "ash", "oak"])}}, "'oak' is repeated.*'wood'"),
        ({"space": {"n": jh.Choice([1, 2, 1.0], ordered=True)}}, "repeated.*'n'"),
        ({"space": {"wood": ["oak", "ash"]}}, "'wood'.*jh.Choice"),
        ({"space": {"a": {"b": (1, 0)}}}, "'a.b'.*lower > upper"),
        ({"space": {"a": jh.Integer(0.2, 0.8)}}, "'a'.*no whole number"),
        ({"space": {"a.b": (0, 1), "a": {"b": (0, 1)}}}, "both called 'a.b'"),
        ({"space": [jh.Choice([1, 2])]}, "need a name"),
        ({"space": {}}, "no variables"),
        ({"integrality": True}, "jh.Integer"),
        ({"jit": True}, "options of 'wood'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        search(**options)


class Material:
    def __init__(self, price):
        self.price = price

    def __call__(self):
        return self.price


@pytest.mark.parametrize("make", [Material, lambda price: lambda: price])
def test_options_that_print_alike_are_told_apart(make, tmp_path):
    def search(prices, **options):
        space = {"m": jh.Choice(map(make, prices)), "a": (-1, 1)}
        return jh.minimize(lambda x: x["m"]() + x["a"] ** 2, space, "mts", **options)

    first = search([3, 1, 2], budget=100, keep_evaluations=True, checkpoint=tmp_path / "c.npz")
    assert search([1, 2, 3], budget=1, known=first).x["m"]() == 1
    assert search([1, 2, 3], budget=110, keep_evaluations=True, checkpoint=tmp_path / "c.npz").x["m"]() == 1
    with pytest.warns(UserWarning, match="known points are left out"):
        assert search([7, 8, 9], budget=5, known=first).fun >= 7


def test_a_start_may_be_a_row_of_a_frame_or_have_dotted_names(found):
    row = found[0].to_frame().iloc[3]
    assert jh.Optimizer("mts", WITH_WOOD, x0=row, known=([], [])).ask()[0]["wood"] == row["wood"]
    space = {"net": {"layers": jh.Integer(1, 8)}, "m": jh.Choice([{"p": 3}, {"p": 1}])}
    optimizer = jh.Optimizer("mts", space, x0={"net.layers": 2, "m": {"p": 1}})
    assert optimizer.ask()[0] == {"net": {"layers": 2}, "m": {"p": 1}}
