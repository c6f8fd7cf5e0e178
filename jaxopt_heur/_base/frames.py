"""A search's evaluations as a pandas frame."""

from typing import Any

import numpy as np

from jaxopt_heur._base.extras import require
from jaxopt_heur._base.layout import Layout


def evaluations_frame(
    layout: Layout, points: np.ndarray, values: np.ndarray, counts: Any, axes: list[str]
) -> Any:
    """`axes` names the leading axes, and `counts` says how many evaluations each search has made."""
    pandas = require("pandas", "report")
    is_made = np.arange(values.shape[-1]) < np.asarray(counts)[..., None]
    *places, order = np.nonzero(is_made)
    variables = layout.columns(points[is_made])

    def free(name: str) -> str:
        return free(f"{name}_") if name in variables else name

    numbering = {
        free(name): column for name, column in zip([*axes, "evaluation"], [*places, order + 1], strict=True)
    }
    return pandas.DataFrame(numbering | variables | {free("value"): values[is_made]})
