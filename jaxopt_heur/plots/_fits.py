"""One fit with its residuals, or the parameters of many."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxopt_heur._base.extras import require
from jaxopt_heur.plots._fonts import find_fonts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxopt_heur._fitting.result import FitResult

_SMOOTH = 500  # points of a fitted curve
_MOST_ROWS = 8  # of an output that are drawn as curves; with more it is an image


def fit(result: "FitResult", index: int | tuple[int, ...] = (), figure: "Figure | None" = None) -> "Figure":
    """One fit's data, curve and residuals. For a row or an image of fits, each parameter and its error.

    >>> import jaxopt_heur as jh
    >>> lines = np.arange(6).reshape(2, 3, 1) * np.arange(4.0)
    >>> result = jh.fit(lambda t, slope: slope * t, np.arange(4), lines, guess=[1])
    >>> fit(result).axes[0].get_title(), fit(result, (1, 2)).axes[0].get_title()
    ('slope', 'Fit (1, 2): converged')

    Args:
        index: Picks one of many fits, or a slice of a volume of them.
    """
    if not hasattr(result, "stderr"):
        raise ValueError(f"plots.fit draws what jh.fit returns, not a {type(result).__name__}.")
    shape, places = np.shape(result.cost), np.atleast_1d(index).tolist()
    if len(places) > len(shape) or not all(
        type(i) is int and -n <= i < n for i, n in zip(places, shape, strict=False)
    ):
        raise ValueError(f"index {index!r} is not among fits of the shape {shape}.")
    index, left = tuple(i % n for i, n in zip(places, shape, strict=False)), len(shape) - len(places)
    if left > 2:
        raise ValueError(f"The fits have the shape {shape}. Give an index that leaves two axes at most.")
    size = (3.2 * len(result.names), 5) if left else (7, 5)
    figure = figure or require("matplotlib.figure", "report").Figure(size, layout="constrained")
    (_draw_parameters if left else _draw_one)(figure, result, index)
    find_fonts(figure)
    return figure


def _draw_parameters(figure: "Figure", result: "FitResult", index: tuple[int, ...]) -> None:
    """A fit that has not converged leaves a gap."""
    grid = figure.subplots(2, len(result.names), squeeze=False)
    for row, field, prefix in zip(grid, (result.params, result.stderr), ("", "stderr of "), strict=True):
        for ax, name, values in zip(
            row, result.names, np.moveaxis(np.asarray(field)[index], -1, 0), strict=True
        ):
            shown = np.ma.masked_where(~(result.success[index] & np.isfinite(values)), values)
            if shown.ndim == 1:
                ax.plot(shown, ".", markersize=3)
                ax.set_xlabel("fit")
            else:  # a few wild fits must not take up the colours
                low, high = np.percentile(shown.compressed(), [1, 99]) if shown.count() else (0, 1)
                figure.colorbar(
                    ax.imshow(shown, vmin=low, vmax=high, interpolation="nearest"), ax=ax, shrink=0.8
                )
            ax.set_title(prefix + name, parse_math=False)


def _real_parts(output: Any) -> Iterator[np.ndarray]:
    parts = list(output.values()) if isinstance(output, dict) else output
    for part in parts if isinstance(parts, list | tuple) else [parts]:
        yield from (part.real, part.imag) if np.iscomplexobj(part) else (part,)


def _rows(output: Any) -> list[np.ndarray]:
    return [
        row
        for part in _real_parts(output)
        for row in np.atleast_1d(part).reshape(-1, *np.shape(part)[-1:] or [1])
    ]


def _draw_one(figure: "Figure", result: "FitResult", index: tuple[int, ...]) -> None:
    curves, params = result._curves, np.asarray(result.params)[index]
    if curves is None:
        raise ValueError("least_squares has no data to draw. That is for fit.")
    t, data = curves.of_one(np.shape(result.cost), index)
    fitted = curves.at(t, params)
    name = f"Fit {index if index[1:] else index[0]}" if index else "Fit"
    title = f"{name}: {np.asarray(result.stop_reason)[index]}"
    is_grid = np.ndim(t[0] if isinstance(t, tuple) else t) > 1
    if data[0].ndim == 2 and (is_grid or len(data[0]) > _MOST_ROWS):
        _draw_images(figure, list(_real_parts(data)), list(_real_parts(fitted)))
        figure.suptitle(title)
        return
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    has_axis = isinstance(t, np.ndarray) and t.dtype.kind == "f" and t.shape == data[0].shape[-1:]
    smooth = _smooth(curves, t, params) if has_axis else None
    for k, (observed, model) in enumerate(zip(_rows(data), _rows(fitted), strict=True)):
        x = t if has_axis and len(t) == len(observed) else np.arange(len(observed))
        dots: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "", "color": f"C{k}"}
        top.plot(x, observed, label=None if k else "data", **dots)
        line = (smooth[0], smooth[1][k]) if smooth and x is t else (np.sort(x), model[np.argsort(x)])
        top.plot(*line, color=f"C{k}", label=None if k else "fit")
        bottom.plot(x, observed - model, **dots)
    bottom.axhline(0, color="grey", linewidth=0.8)
    bottom.set(xlabel="t" if has_axis else "point", ylabel="data − fit")
    top.set(title=title, ylabel="y")
    top.legend()


def _smooth(curves: Any, t: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]] | None:
    """None for a model that works only at its own points, or gives other values among more."""
    with suppress(Exception):
        own = np.flatnonzero(np.isfinite(t))
        fine = np.union1d(np.linspace(t[own].min(), t[own].max(), _SMOOTH), t[own])
        rows, places = _rows(curves.at(fine, params)), np.searchsorted(fine, t[own])
        pairs = zip(rows, _rows(curves.at(t, params)), strict=True)
        if all(len(new) == len(fine) and np.allclose(new[places], old[own], 1e-3, 0) for new, old in pairs):
            return fine, rows
    return None


def _draw_images(figure: "Figure", data: list[np.ndarray], fitted: list[np.ndarray]) -> None:
    for row, observed, model in zip(figure.subplots(len(data), 3, squeeze=False), data, fitted, strict=True):
        panels = {"data": observed, "fit": model, "data − fit": observed - model}
        for ax, (name, image) in zip(row, panels.items(), strict=True):
            figure.colorbar(
                ax.imshow(np.atleast_2d(image), interpolation="nearest"), ax=ax, location="bottom"
            )
            ax.set_title(name)
