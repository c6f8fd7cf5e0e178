"""A method for `scipy.optimize.minimize`."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from jaxopt_heur._api.arguments import DEFAULT_BUDGET_PER_DIM
from jaxopt_heur._api.each import holds_each
from jaxopt_heur._api.minimize import minimize
from jaxopt_heur._api.scipy_constraints import as_keywords, read_box, read_constraints
from jaxopt_heur._base import checks
from jaxopt_heur._base.result import Result
from jaxopt_heur.algorithms import resolve

_ITERATIONS = 100  # in a whole budget: `minimize` calls back that often
_EVALUATION_LIMITS = ("budget", "maxfev", "maxfun")
_NO_OPTIONS = ("runs", "args", "tol", "client")  # keywords of `minimize`; SciPy has its own `args` and `tol`
_STOPPED = {"success": False, "status": 99, "message": "`callback` raised `StopIteration`."}


def scipy_method(
    fun: Callable[..., Any],
    x0: np.ndarray,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method=` to `scipy.optimize.minimize`, with finite `bounds`.

    >>> import scipy.optimize
    >>> found = scipy.optimize.minimize(
    ...     lambda x: ((x - 1) ** 2).sum(), [0, 0, 0], method=scipy_method, bounds=[(-5, 5)] * 3,
    ...     options={"maxfev": 2000},
    ... )
    >>> found.nfev, found.fun < 1e-12
    (2000, True)

    `options` are SciPy's `maxfev` (or `maxfun`), `maxiter` and `disp`, and the keywords of
    `jaxopt_heur.minimize`, with `jit=False` by default. An iteration is a hundredth of the budget.
    An equality constraint holds within `tol`, by default 1e-6. Derivatives are not used.
    """
    x0 = np.atleast_1d(np.asarray(x0, float))
    dim, args = x0.shape[-1], args if isinstance(args, tuple) else (args,)
    if holds_each((args, bounds, options)):
        raise ValueError("SciPy's result holds one problem; call jaxopt_heur.minimize for jh.each.")
    limits = [_read_limit(name, options.pop(name, None), 1) for name in _EVALUATION_LIMITS]
    budget = min(filter(None, limits), default=DEFAULT_BUDGET_PER_DIM * dim)
    proper, boxes = read_constraints(constraints)
    if (fit := _lmfit_minimizer(fun)) is not None:
        # Past its own limit, lmfit aborts with the last point instead of the best. It makes one call itself.
        budget = max(1, int(min(budget, fit.max_nfev - 1)))
        bounds = _lmfit_bounds(fit) if bounds is None and not boxes else bounds
    box = read_box(bounds, boxes, dim)
    tol = None if tol is None else checks.real_number("tol", tol, 0)
    iterations = _Iterations(callback, budget, _read_limit("maxiter", maxiter, 0))

    derivatives = {"jac": jac, "hess": hess, "hessp": hessp}
    unused = [name for name, given in derivatives.items() if given is not None and given is not False]
    unused += ["those of a constraint"] * any(constraint.has_derivatives for constraint in proper)
    if unused:
        message = f"scipy_method does not use derivatives ({', '.join(unused)})."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    keywords = {"jit": False, **as_keywords(proper)}
    own = _own_options(options)
    if own.get("equalities") is not None and keywords["equalities"] is not None:
        raise ValueError("Give equalities as constraints or as an option, not both.")
    keywords |= {name: value for name, value in own.items() if name != "equalities" or value is not None}
    if tol is not None and keywords["equalities"] is not None:
        keywords.setdefault("equality_tolerance", tol)  # as in SciPy, an option comes before `tol`
    elif tol is not None:
        message = "tol applies to equality constraints alone. The options maxfev and target end a search."
        warnings.warn(message, OptimizeWarning, stacklevel=3)

    result = minimize(
        _objective(fun, args, jac),
        box,
        x0=np.clip(x0, box.lb, box.ub),
        budget=iterations.budget,
        callback=iterations,
        **keywords,
    )
    found = _as_scipy(result, iterations.count)
    if result.points is not None:
        found.update(points=result.points, values=result.values)
    if keywords.get("seed", 0) is None:
        found.update(seed=result.seed)
    if iterations.stopped:
        found.update(_STOPPED)
    if disp:
        print(f"Stopped: {found.message}\n  value: {found.fun:.10g}")
        print(f"  iterations: {found.nit}\n  evaluations: {found.nfev}")
    return found


class _Iterations:
    """A callback for `minimize` that counts iterations, and calls SciPy's kind of callback after each."""

    def __init__(self, callback: Callable[..., Any] | None, budget: int, most: int | None) -> None:
        if callback is not None and not callable(callback):
            raise ValueError(f"callback must be a function, not {callback!r}.")
        self._callback, self._most, self._reached = callback, most, 0
        self._length = -(-budget // _ITERATIONS)
        # A smaller budget, not an early stop: the algorithms' schedules then fit the evaluations they get.
        self.budget = budget if most is None else max(1, min(budget, most * self._length))
        self.count, self.stopped = 0, False

    def __call__(self, result: Result) -> bool:
        reached = int(result.evaluations) // self._length
        if self.count == self._most or (reached == self._reached and result.stop_reason == "running"):
            return False
        self._reached, self.count = reached, self.count + 1
        if self._callback is not None:
            try:
                if _takes_result(self._callback):
                    self._callback(intermediate_result=_as_scipy(result, self.count))
                else:
                    self._callback(result.x)
            except StopIteration:
                self.stopped = True
        return self.stopped


def _takes_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        return False


def _as_scipy(result: Result, iterations: int) -> OptimizeResult:
    return OptimizeResult(
        x=result.x,
        fun=float(result.fun),
        nfev=int(result.evaluations),
        nit=iterations,
        success=bool(result.success),
        status=int(not result.success),
        message=str(result.stop_reason),
        constr_violation=float(result.violation),
    )


def _objective(fun: Any, args: tuple[Any, ...], jac: Any) -> Callable[[Any], Any]:
    # For jac=True, SciPy wraps the function in a cache of one point, which threads and batches would break.
    if type(fun).__name__ == "MemoizeJac":
        fun, jac = fun.fun, True
    return (lambda x: fun(x, *args)[0]) if jac is True else (lambda x: fun(x, *args))


def _read_limit(name: str, given: Any, least: int) -> int | None:
    """None for no limit, which SciPy's users also write as infinity or `sys.maxsize`."""
    if given is None or (name != "budget" and checks.real_number(name, given) > checks.MAX_BUDGET):
        return None
    return checks.whole_number(name, given, least, checks.MAX_BUDGET)


def _own_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options for `minimize`. SciPy asks a method to accept any other, but a slip is still refused."""
    if "runs" in options:
        raise ValueError("SciPy's result holds one run; call jaxopt_heur.minimize for several.")
    parameters = inspect.signature(minimize).parameters.values()
    keywords = [p.name for p in parameters if p.default is not p.empty and p.name not in _NO_OPTIONS]
    valid = [*keywords, "maxfev", "maxfun", "maxiter", "disp"]
    # `minimize` tells where a parameter of the algorithm belongs.
    known = {*keywords, *resolve(options.get("algorithm", "auto")).settings()}
    foreign = [name for name, value in options.items() if name not in known and value is not None]
    for name in foreign:
        if difflib.get_close_matches(name.lower(), valid, cutoff=0.75):
            raise checks.unknown("option", name, valid)
    if foreign:
        warnings.warn(f"Unknown solver options: {', '.join(foreign)}", OptimizeWarning, stacklevel=4)
    return {name: value for name, value in options.items() if name in known}


def _lmfit_minimizer(fun: Any) -> Any:
    """The `lmfit.Minimizer` whose method `fun` is, or None. It hands SciPy neither its limit nor bounds."""
    lmfit, owner = sys.modules.get("lmfit"), getattr(fun, "__self__", None)
    return owner if lmfit is not None and isinstance(owner, lmfit.Minimizer) else None


def _lmfit_bounds(fit: Any) -> list[tuple[float, float]]:
    """lmfit searches over an angle for each parameter, whose sine it maps to the parameter's range."""
    for name in fit.result.var_names:
        parameter = fit.result.params[name]
        if not np.isfinite([parameter.min, parameter.max]).all():
            raise ValueError(f"The lmfit parameter {name!r} needs a finite min and max.")
    return [(-np.pi / 2, np.pi / 2)] * len(fit.result.var_names)
