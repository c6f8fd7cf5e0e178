"""A benchmark problem: a formula, and its data as the leaves of a pytree."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from . import _noise, _registry
from ._host import evaluate_on_host
from ._protocol import Protocol
from ._suite import Definition, Formula, Request


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A function to minimise over a box; made by `benchfns.get`.

    All that differs between instances is in the pytree's leaves, so instances share one compilation and can
    be stacked for `vmap`. NumPy arrays and lists are evaluated in float64 and give NumPy results; JAX arrays,
    traced or not, are evaluated in their own precision.

    Attributes:
        suite: The suite's name.
        dim: The number of variables, D.
        lower: The box's lower corner, (D,).
        upper: The box's upper corner, (D,).
        x_opt: A global minimiser, (D,), or None if none is known.

    >>> import benchfns
    >>> problem = benchfns.get("classic", "sphere", dim=2)
    >>> problem([[3, 4], [0, 1]])
    array([25.,  1.])
    """

    suite: str = field(metadata={"static": True})
    dim: int = field(metadata={"static": True})
    _formula: Formula = field(metadata={"static": True})
    lower: np.ndarray
    upper: np.ndarray
    x_opt: np.ndarray | None
    _f_opt: np.ndarray | None
    _function: np.ndarray
    _instance: np.ndarray
    _data: dict[str, Any]
    _noise: np.ndarray | None

    @property
    def function(self) -> int:
        """The function's number in its suite (an array if the problem is traced or stacked).

        >>> import benchfns
        >>> benchfns.get("cec2014", "ackley", 10).function
        5
        """
        return _plain(self._function)

    @property
    def instance(self) -> int:
        """The instance's number (an array if the problem is traced or stacked).

        >>> import benchfns
        >>> benchfns.get("bbob", 1, 2).instance
        1
        """
        return _plain(self._instance)

    @property
    def f_opt(self) -> float | None:
        """The least value, or None if it is unknown (an array if the problem is traced or stacked).

        >>> import benchfns
        >>> benchfns.get("cec2017", 5, 10).f_opt
        500.0
        """
        return _plain(self._f_opt)

    @property
    def name(self) -> str:
        """The function's name.

        >>> import benchfns
        >>> benchfns.get("cec2014", 5, 10).name
        'ackley'
        """
        suite = _registry.suite(self.suite)
        return ", ".join(suite.function_name(number) for number in np.unique(self._function))

    @property
    def protocol(self) -> Protocol:
        """The rules of the problem's suite.

        >>> import benchfns
        >>> benchfns.get("cec2014", 5, 10).protocol.runs
        51
        """
        return _registry.suite(self.suite).protocol

    @property
    def noisy(self) -> bool:
        """Whether calling the problem needs a random key.

        >>> import benchfns
        >>> benchfns.get("bbob-noisy", 101, 2).noisy
        True
        """
        return self._noise is not None

    @property
    def noise_draws(self) -> int:
        """How many uniform numbers `observe` needs for each point.

        >>> import benchfns
        >>> benchfns.get("bbob-noisy", 101, 2).noise_draws
        2
        """
        return _noise.DRAWS if self.noisy else 0

    def __call__(self, x: Any, key: jax.Array | None = None) -> Any:
        """The official value, (..., D) -> (...), with bias and noise. Only noisy problems use `key`.

        >>> import benchfns
        >>> problem = benchfns.get("bbob", "sphere", 2)
        >>> float(problem(problem.x_opt))
        79.48
        """
        if self.noisy and key is None:
            raise ValueError(
                "a noisy problem needs a random key, as in p(x, jax.random.key(0)); p.error(x) is noise-free"
            )
        x = self._points(x)
        error = self.error(x)
        if key is None or not self.noisy:
            return self.observe(x, error, None)
        if not _on_host(x, self, key):
            with _precision_of(x):
                return _observe_with_key(_fresh_views(self), x, error, key)
        with jax.enable_x64(True), jax.core.eval_context():
            return np.array(_observe_with_key(_fresh_views(self), x, error, key))[()]

    def error(self, x: Any) -> Any:
        """The noise-free f(x) - f_opt, (..., D) -> (...), computed without ever adding the bias.

        Where `f_opt` is unknown this is f(x) itself.

        >>> import benchfns
        >>> problem = benchfns.get("bbob", "sphere", 2)
        >>> float(problem.error(problem.x_opt))
        0.0
        """
        x = self._points(x)
        if _on_host(x, self._data):
            errors = evaluate_on_host(self._formula, self._data, x.reshape(-1, self.dim))
            return errors.reshape(x.shape[:-1])[()]
        with _precision_of(x):
            return _error(self._formula, _fresh_views(self._data), x)

    def observe(self, x: Any, error: Any, uniforms: Any) -> Any:
        """The official value at `x`, for callers who have `error(x)` and a random generator of their own.

        `uniforms` has shape (..., noise_draws) and lies in the open interval (0, 1).

        >>> import benchfns
        >>> problem = benchfns.get("bbob", "sphere", 2)
        >>> float(problem.observe(problem.x_opt + [1, 0], error=1.0, uniforms=None))
        80.48
        """
        if not self.noisy:
            if self._f_opt is None:
                return error
            if _on_host(error, self._f_opt):
                return error + self._f_opt
            with _precision_of(error):
                return error + jnp.asarray(_fresh_views(self._f_opt), jnp.result_type(error))
        if np.shape(uniforms)[-1:] != (self.noise_draws,):
            raise ValueError(f"uniforms must have shape (..., {self.noise_draws}), not {np.shape(uniforms)}")
        x = self._points(x)
        if not _on_host(x, self, error, uniforms):
            with _precision_of(x):
                return _observe(_fresh_views(self), x, error, uniforms)
        with jax.enable_x64(True), jax.core.eval_context():
            return np.array(_observe(_fresh_views(self), x, np.asarray(error), np.asarray(uniforms)))[()]

    def __repr__(self) -> str:
        if not isinstance(self._function, np.ndarray):
            return f"Problem({self.suite}, dim={self.dim})"
        return f"Problem({self.suite} F{self.function} {self.name}, dim={self.dim}, instance={self.instance})"

    def _points(self, x: Any) -> Any:
        """`x` as a floating-point array of points of the right length."""
        if isinstance(x, list | tuple) and _is_traced(x):
            x = jnp.asarray(x)
        if not isinstance(x, jax.Array):
            x = np.asarray(x, np.float64)
        elif x.dtype not in (jnp.float32, jnp.float64):
            x = x.astype(float)
        if x.shape[-1:] != (self.dim,):
            raise ValueError(f"{self!r} takes points of shape (..., {self.dim}), not {x.shape}")
        return x


def assemble(suite: str, request: Request, definition: Definition) -> Problem:
    """The problem that a suite has defined. Its leaves are copies, so that no cache can be written to."""
    upper = np.full(request.dim, float(definition.bound))
    problem = Problem(
        suite=suite,
        dim=request.dim,
        _formula=definition.formula,
        lower=-upper,
        upper=upper,
        x_opt=definition.x_opt,
        _f_opt=None if definition.f_opt is None else np.array(float(definition.f_opt)),
        _function=np.array(request.function),
        _instance=np.array(request.instance),
        _data=definition.data,
        _noise=definition.noise,
    )
    return jax.tree.map(lambda leaf: np.array(leaf, order="C"), problem)


def _plain(leaf: Any) -> Any:
    is_number = isinstance(leaf, np.ndarray | np.generic | jax.Array) and leaf.ndim == 0
    return leaf.item() if is_number and not _is_traced(leaf) else leaf


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _on_host(x: Any, *others: Any) -> bool:
    return not isinstance(x, jax.Array) and not _is_traced(others)


def _fresh_views(tree: Any) -> Any:
    """JAX 0.10 to 0.12 remember a NumPy array's conversion by its identity, whatever the precision."""
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def _precision_of(x: Any) -> Any:
    """A context in which a float64 JAX array stays float64, whatever the global flag says."""
    return jax.enable_x64(jax.enable_x64.value or (isinstance(x, jax.Array) and x.dtype == jnp.float64))


@jax.jit(static_argnums=0, inline=True)
def _error(formula: Formula, data: dict[str, Any], x: jax.Array) -> jax.Array:
    data = jax.tree.map(lambda leaf: leaf.astype(x.dtype), data)
    return formula(x.reshape(-1, x.shape[-1]), **data).reshape(x.shape[:-1])


@jax.jit(inline=True)
def _observe(problem: Problem, x: jax.Array, error: jax.Array, uniforms: jax.Array) -> jax.Array:
    noise, f_opt, error, uniforms = (
        jnp.asarray(array, x.dtype) for array in (problem._noise, problem._f_opt, error, uniforms)
    )
    return _noise.disturb(error, uniforms, noise) + _noise.boundary_penalty(x) + f_opt


@jax.jit(inline=True)
def _observe_with_key(problem: Problem, x: jax.Array, error: jax.Array, key: jax.Array) -> jax.Array:
    shape = (*error.shape, problem.noise_draws)
    uniforms = jax.random.uniform(key, shape, x.dtype, minval=jnp.finfo(x.dtype).eps / 4)
    return _observe(problem, x, error, uniforms)
