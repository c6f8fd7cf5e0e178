"""What is compiled when, and the programs that are kept on disk."""

import gc
import json
import os
import shutil
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, bowl, compilations, python

import jaxopt_heur as jh
from jaxopt_heur._runtime.compiling import disk, identity

pytestmark = pytest.mark.cpu
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs the permissions of POSIX")

SEARCH = """
import json, jax, jaxopt_heur as jh
from support import BOX, compilations
settings = dict(jax.config.values)
with compilations() as seen:
    result = jh.minimize(lambda x: ((x - 1) ** {power}).sum(), BOX, "mts", budget=90, seed=1)
assert jax.config.values == settings
print(json.dumps({{"x": result.x.tolist(), "steps": seen.count("jit(step)")}}))
"""


def started(cache, power=2, **variables):
    variables = {"JAXOPT_HEUR_CACHE": str(cache), "JAX_COMPILATION_CACHE_DIR": ""} | variables
    return python(SEARCH.format(power=power), **variables)


def ended(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return json.loads(output)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A folder that two processes have filled at once, and what they found."""
    folder = tmp_path_factory.mktemp("programs") / "made"
    one, other = map(ended, [started(folder), started(folder)])
    assert one["x"] == other["x"] and one["steps"] + other["steps"] > 0
    return folder, one["x"]


def test_a_later_process_compiles_only_its_function(first):
    folder, x = first
    same, other, without = map(ended, [started(folder), started(folder, power=4), started("off")])
    assert same == {"x": x, "steps": 0} and without == {"x": x, "steps": 1}
    assert other["steps"] == 0 and other["x"] != x


def test_a_damaged_cache_costs_only_time_and_is_mended(first, tmp_path):
    folder = shutil.copytree(first[0], tmp_path / "copy")
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert ended(started(folder)) == {"x": first[1], "steps": 1}
    assert ended(started(folder))["steps"] == 0


def test_a_program_from_the_cache_of_jax_does_not_spoil_ours(first, tmp_path):
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for cache in ("off", tmp_path / "ours", tmp_path / "ours"):
        assert ended(started(cache, **theirs))["x"] == first[1]


def test_a_stored_step_can_call_lapack(tmp_path):
    code = """
import jaxopt_heur as jh
print(jh.minimize(lambda x: x @ x, [(-5, 4)] * 129, "cma-es", budget=3000, seed=1, jit=False).fun)
"""
    cold = ended(python(code, JAXOPT_HEUR_CACHE=str(tmp_path), JAX_COMPILATION_CACHE_DIR=""))
    assert any(tmp_path.iterdir())
    assert ended(python(code, JAXOPT_HEUR_CACHE=str(tmp_path), JAX_COMPILATION_CACHE_DIR="")) == cold


@posix
@pytest.mark.parametrize("word", ["1", "on", "True"])
def test_turning_the_cache_on_names_no_folder(tmp_path, monkeypatch, word):
    for name, value in {"JAXOPT_HEUR_CACHE": word, "HOME": tmp_path, "XDG_CACHE_HOME": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    assert disk.folder().is_relative_to(tmp_path)


def test_other_flags_of_xla_share_no_program(first):
    assert ended(started(first[0], XLA_FLAGS="--xla_cpu_max_isa=SSE4_2"))["steps"] == 1


@pytest.mark.parametrize(("owner", "name"), [(identity, "_processor"), (identity, "_sources"), (jax, None)])
def test_another_processor_source_or_jax_has_another_key(monkeypatch, owner, name):
    monkeypatch.setattr(identity, "_sources", lambda: "these")
    before = identity.key_of("a program")
    assert before == identity.key_of("a program") != identity.key_of("another")
    monkeypatch.setattr(owner, name or "__version__", (lambda: "other") if name else "0")
    assert identity.key_of("a program") not in (before, None)


def test_a_class_of_the_users_is_never_known_by_its_name():
    class Mine:
        pass

    assert identity.key_of(("steps", Mine)) is None


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
def test_what_others_can_write_is_not_read(tmp_path, monkeypatch, mode):
    monkeypatch.setenv("JAXOPT_HEUR_CACHE", str(tmp_path))
    disk.write(disk.folder(), "key", b"code")
    assert disk.read(tmp_path, "key") == b"code"
    next(tmp_path.iterdir()).chmod(mode)
    assert disk.read(tmp_path, "key") is None
    tmp_path.chmod(mode)
    assert disk.folder() is None


@posix
def test_the_folder_of_another_user_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXOPT_HEUR_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    assert disk.folder() is None


def test_a_folder_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXOPT_HEUR_CACHE", str(tmp_path / "file" / "below"))
    assert disk.folder() is None
    disk.write(tmp_path / "file", "key", b"code")
    assert disk.read(tmp_path / "file", "key") is None


def test_the_programs_used_longest_ago_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "MOST_BYTES", 2500)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    code = np.random.default_rng(0).bytes(1000)
    for age, key in enumerate("ab"):
        disk.write(tmp_path, key, code)
        os.utime(tmp_path / f"{key}.program", (age, age))
    disk.read(tmp_path, "a")
    disk.write(tmp_path, "c", code)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.program", "c.program", "notes.txt"]


def test_the_states_of_a_search_are_freed_without_the_garbage_collector():
    def arrays_after_a_search():
        jh.minimize(bowl, BOX, "mts", budget=30, block_size=1)
        return len(jax.live_arrays())

    gc.disable()
    try:
        assert arrays_after_a_search() == arrays_after_a_search()
    finally:
        gc.enable()


def test_a_changed_function_leaves_the_algorithm_compiled():
    jh.minimize(bowl, BOX, budget=2000)
    with compilations() as seen:
        result = jh.minimize(lambda x: ((x - 1) ** 14).sum() + x[0], BOX, budget=2000)
    assert result.fun < 1 and "jit(evaluate)" in seen
    assert not {"jit(step)", "jit(advance)"} & set(seen)


@pytest.mark.parametrize("jit", [True, False])
def test_a_changed_budget_compiles_nothing(jit):
    jh.minimize(bowl, BOX, budget=2000, jit=jit)
    with compilations() as seen:
        spent = [jh.minimize(bowl, BOX, budget=budget, jit=jit).evaluations for budget in (1000, 7000)]
    assert spent == [1000, 7000] and not seen


def test_functions_that_differ_in_one_detail_share_no_program():
    def least(function):
        return jh.minimize(function, [(1, 2)] * 3, "mts", budget=300).fun

    assert [least(lambda x, i=i: jnp.cumsum(x)[i]) for i in (0, 2)] == pytest.approx([1, 3], abs=1e-3)
    assert [least(lambda x, f=f: f(x[0], -x[0])) for f in (jnp.maximum, jnp.minimum)] == pytest.approx(
        [1, -2], abs=1e-3
    )


@pytest.mark.filterwarnings("ignore")
def test_a_mended_rule_for_batches_takes_effect():
    def least(sign):
        function = jax.custom_batching.custom_vmap(lambda x: (x**6).sum())
        function.def_vmap(lambda _, __, x: (sign * (x**6).sum(1), True))
        return jh.minimize(function, [(1, 2)] * 3, "mts", budget=300, jit=True).fun

    least(-1)
    assert least(1) == pytest.approx(3, abs=0.01)


@pytest.mark.filterwarnings("error")  # the old program would be found wrong, with a warning
def test_a_setting_of_jax_that_changes_the_function_compiles_it_again():
    def least():
        def noisy(x, key):
            return bowl(x) + jax.random.bits(key, (3,), jnp.uint32).sum() / 2.0**32

        return jh.minimize(noisy, BOX, "mts", budget=30, takes_key=True).fun

    before, first = jax.config.jax_threefry_partitionable, least()
    jax.config.update("jax_threefry_partitionable", not before)
    try:
        assert least() != first
    finally:
        jax.config.update("jax_threefry_partitionable", before)


@pytest.mark.parametrize("algorithm", ["mts", "nrga"])
def test_a_short_search_takes_the_path_of_one_compiled_with_its_function(algorithm):
    def stairs(x):  # whole values, so that no rounding parts the two
        return jnp.floor(abs(x - 1) * 64).sum()

    in_steps = jh.minimize(stairs, BOX, algorithm, budget=700, seed=3)
    assert_same(in_steps, jh.minimize(stairs, BOX, algorithm, budget=700, seed=3, block_size=1))


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(is_enabled):
    (gc.enable if is_enabled else gc.disable)()
    try:
        jh.minimize(lambda x: (x ** (16 + 2 * is_enabled)).sum(), BOX, "mts", budget=10)
        assert gc.isenabled() == is_enabled
    finally:
        gc.enable()
