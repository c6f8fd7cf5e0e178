"""Where a search runs. Of two CPU devices, the default one stands for a GPU."""

import json
from types import SimpleNamespace

import jax
import pytest
from support import BOX, bowl, python

import jaxopt_heur as jh
from jaxopt_heur._runtime.compiling import machine

pytestmark = pytest.mark.cpu

BESIDE_A_GPU = """
import json, tempfile, jax, jax.numpy as jnp, numpy as np, jaxopt_heur as jh
from jaxopt_heur._campaign.complexity import measure_complexity
from jaxopt_heur._runtime.compiling import machine, runner
from jaxopt_heur._runtime.session import waves
gpu, cpu = jax.devices()
machine.is_accelerator, machine.host, machine.cores = lambda device: device == gpu, lambda: cpu, lambda: 4
is_on_gpu = lambda: machine.devices()[0] == gpu
box, found = [(-1, 1)] * 10, {}

def in_callback(_):
    found["callback"] = jnp.ones(1).devices() == {gpu}
found["narrow"] = jh.minimize(jnp.sum, box, "mts", budget=50, callback=in_callback).device != "cpu"

def solver(fun, lower, upper, budget, seed):
    fun(lower)
def in_solver(name):
    return lambda x: found.update({name: jnp.ones(1).devices() == {gpu}}) or 0.0
jh.minimize(in_solver("solver"), box, jh.Solver(solver), budget=5)
with jax.default_device(gpu):
    jh.minimize(in_solver("solver, chosen"), box, jh.Solver(solver), budget=5)

def stop(*_):
    raise EOFError(is_on_gpu())
runner.CompiledRunner.__init__ = waves.Waves.__init__ = stop
def note(name, call, *arguments, **options):
    try:
        call(*arguments, **options)
    except EOFError as error:
        found[name] = error.args[0]
def search(name, function=jnp.sum, algorithm="l-shade", **options):
    note(name, jh.minimize, function, box, algorithm, **options)

search("few runs", runs=8, budget=10**8)
search("many runs", runs=1000, budget=10**6)
search("many short runs", runs=1000, budget=1000)
search("many runs of single points", algorithm="mts", runs=1000, budget=10**6)
heavy = lambda x: jnp.sin(jnp.ones((10**5, 10)) @ x).sum()
search("heavy function", heavy)
search("heavy block of one", heavy, block_size=1)  # as in the checkpoint of a lone run
search("block of several", runs=8, block_size=4)
search("block of one", runs=1000, budget=10**6, block_size=1)
with jax.default_device(gpu):
    search("chosen")
for name, count in (("few fits", 10), ("many fits", 500_000)):
    t = np.arange(64.0)
    note(name, jh.fit, lambda t, a, b: a * jnp.sin(b * t), t, np.broadcast_to(t, (count, 64)), [(0, 1)] * 2)
for name, functions in (("one cell", [1]), ("suite", [1, 2, 3, 4])):
    config = {"algorithms": "l-shade", "suites": "cec2014", "dims": 30, "functions": functions}
    note(name, jh.run, config, tempfile.mkdtemp(dir=FOLDER), quiet=True)
note("complexity", measure_complexity, ["mts"], "cec2014", {"dims": 10, "budget": 200}, lambda _: None)
print(json.dumps(found))
"""

ON_A_MESH = """
import json, warnings, jax, jax.numpy as jnp, jaxopt_heur as jh
warnings.simplefilter("ignore")
box, found = [(-5, 5)] * 2, {}
mesh = jax.make_mesh((2,), ("rows",), axis_types=(jax.sharding.AxisType.KIND,))
t = jax.device_put(jnp.arange(8.0), jax.NamedSharding(mesh, jax.P("rows")))
misfit = lambda t, x: ((t * (x[0] - 1)) ** 2).sum() + (x[1] - 1) ** 2
def sharded(**where):
    specs = {"in_specs": (jax.P("rows"), jax.P()), "out_specs": jax.P()}
    summed = jax.jit(jax.shard_map(lambda *given: jax.lax.psum(misfit(*given), "rows"), **specs, **where))
    return lambda x: summed(t, x)
def search(name, function, **options):
    found[name] = jh.minimize(function, box, "mts", budget=600, **options).x.ravel().tolist()

search("shard_map", sharded(mesh=mesh))
search("sharded data", lambda x: misfit(t, x), jit=True)
with jax.set_mesh(mesh):
    search("batch under the mesh", lambda x: ((x - 1) ** 2).sum(), runs=2, block_size=2, jit=True)
    search("shard_map under the mesh", sharded())
    assert jax.sharding.get_mesh() == mesh
print(json.dumps(found))
"""


def test_a_call_leaves_the_gpu_only_if_it_cannot_gain_there(tmp_path):
    code = BESIDE_A_GPU.replace("FOLDER", repr(str(tmp_path)))
    is_on_gpu = json.loads(python(code, JAX_NUM_CPU_DEVICES="2").communicate()[0])
    on_gpu = {"many runs", "heavy function", "heavy block of one", "block of several", "many fits", "suite"}
    on_gpu |= {"chosen", "solver, chosen", "callback", "complexity"}
    on_cpu = {"narrow", "few runs", "many short runs", "many runs of single points", "block of one"}
    on_cpu |= {"few fits", "one cell", "solver"}
    assert is_on_gpu == dict.fromkeys(on_gpu, True) | dict.fromkeys(on_cpu, False)


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_meshes_and_sharded_objectives(kind):
    found = json.loads(python(ON_A_MESH.replace("KIND", kind), JAX_NUM_CPU_DEVICES="2").communicate()[0])
    assert len(found) == 4
    for name, x in found.items():
        assert x == pytest.approx([1] * len(x), abs=1e-3), name


def test_a_result_and_its_stored_cell_name_the_device(tmp_path, monkeypatch):
    assert jh.minimize(bowl, BOX, "mts", budget=10, jit=False).device == "cpu"
    monkeypatch.setattr(type(jax.devices()[0]), "device_kind", "Card 9")
    config = {"algorithms": "mts", "suites": "classic", "functions": 1, "dims": 2, "budget": 10, "runs": 2}
    (cell,) = jh.run(config, tmp_path, quiet=True)
    assert cell.result.device == cell.versions["device"] == "Card 9"
    assert "device: Card 9" in repr(cell.result)


def test_a_tpu_is_passed_over_with_a_warning_or_refused_if_chosen(monkeypatch):
    devices, tpu = machine.devices, SimpleNamespace(platform="tpu")
    monkeypatch.setattr(machine, "devices", lambda: devices() if jax.default_device.value else [tpu])
    with jax.default_device(None), pytest.warns(UserWarning, match="cannot search on a TPU.*runs on the CPU"):
        assert jh.minimize(bowl, BOX, "mts", budget=10).device == "cpu"
    monkeypatch.setattr(machine, "devices", lambda: [tpu])
    with jax.default_device("cpu"), pytest.raises(ValueError, match="cannot search on a TPU"):
        jh.minimize(bowl, BOX, "mts", budget=10)
