"""Measurements that are kept between the starts of a study."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from pages import ROOT

from jaxopt_heur._campaign.cell import file_stem

Arrays = dict[str, np.ndarray]


def kept(study: str, key: str, measure: Callable[[], Any]) -> Any:
    """`measure()`, stored under results/ so that a second start carries on."""
    path = ROOT / "results" / study / f"{key}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(measure()))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def kept_arrays(study: str, compute: Callable[..., Arrays], *arguments: Any) -> Arrays:
    """The same for `compute(*arguments)`, whose arguments are the key."""
    path = ROOT / "results" / study / f"{file_stem(repr(arguments))}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(unfinished := path.with_suffix(".part.npz"), **compute(*arguments))
        unfinished.replace(path)
    with np.load(path) as arrays:
        return dict(arrays)
