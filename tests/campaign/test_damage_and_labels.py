"""Damaged files, failed writes, and labels and units as people have them."""

import dataclasses
import errno
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from campaign.helpers import made_up_cell, records, stored

import jaxopt_heur as jh


def test_a_flipped_bit_leaves_a_cell_whole_or_names_it(tmp_path):
    cell = made_up_cell([1, 2, 3])
    cell.result.diagnostics["spread"] = np.arange(3.0)
    (path,) = (stored(tmp_path, [cell]) / "cells").glob("*.npz")
    whole, left_out = path.read_bytes(), 0
    directory = whole.index(b"PK\1\2")
    for bit in np.random.default_rng(0).integers(8 * directory, 8 * len(whole), 600).tolist():
        path.write_bytes(whole[: bit // 8] + bytes([whole[bit // 8] ^ 1 << bit % 8]) + whole[bit // 8 + 1 :])
        with warnings.catch_warnings(record=True, action="always") as said:
            results = jh.load(tmp_path)
        left_out += not results
        assert (
            results[0].result.diagnostics.keys() == {"spread"}
            if results
            else path.name in str(said[0].message)
        )
    assert left_out > 100


@pytest.mark.parametrize("command", [["report"], ["plot", "--kind", "box"]], ids=["report", "plot"])
def test_a_failed_write_names_its_file(cli, tmp_path, monkeypatch, command):
    def full(_):
        raise OSError(errno.EFBIG, "File too large")

    folder, path = stored(tmp_path / "out", [made_up_cell([1, 2, 3])]), tmp_path / "made"
    path = path.with_suffix(".html" if command == ["report"] else ".png")
    monkeypatch.setattr(os, "fsync", full)
    assert f"{path}: File too large" in cli.refusal(*command, folder, "--to", path)


def test_a_cache_entry_that_was_cut_short_is_replaced(tmp_path):
    script = (
        "from jaxopt_heur._cli.cache import set_up_compilation_cache; import jax;"
        "set_up_compilation_cache(True); jax.jit(lambda x: x + 1)(1)"
    )
    variables = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=variables, check=True)
    (entry,) = tmp_path.glob("jit__lambda*")
    entry.write_bytes(entry.read_bytes()[:100])
    done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, check=True)
    assert entry.stat().st_size > 500 and not done.stderr


def test_letters_that_the_default_font_lacks(cli, tmp_path):
    """Matplotlib ships a font with the first label's letter. The second has very rare Chinese ones."""
    for index, (label, notes) in enumerate([("ℊ-search", 0), ("\U00030edd\U00031301", 1)]):
        folder = stored(
            tmp_path / str(index), [made_up_cell([1, 2], label=label, function=f) for f in (1, 2)]
        )
        with warnings.catch_warnings(record=True, action="always") as said:
            cli.ok("plot", folder, "--kind", "convergence", "--to", tmp_path / "plot.png")
        assert ["No installed font" in str(warning.message) for warning in said] == [True] * notes


def test_a_coco_export_keeps_the_label(cli, tmp_path):
    cell = made_up_cell([1, 2], label="a_b & 50%", suite="bbob", budget=1000)
    cli.ok("export", stored(tmp_path / "out", [cell]), "--format", "coco", "--to", tmp_path / "coco")
    assert "algId = 'a_b & 50%'" in (tmp_path / "coco" / "a_b & 50%" / "bbobexp_f1.info").read_text()


@pytest.mark.parametrize("unit", [1, 1e-12, 1e-40])
def test_the_units_of_an_own_objective_decide_no_comparison(cli, tmp_path, unit):
    def own(label, values):
        cell = made_up_cell(unit * values, label=label, suite="cec2008", dim=100)
        settings = dataclasses.replace(cell.settings, suite="objective", function="mine")
        return dataclasses.replace(cell, settings=settings, stop_at=None, f_opt=[], instances=[])

    folder = stored(tmp_path, [own("slow", np.arange(11.0, 21)), own("fast", np.arange(1.0, 11))])
    assert records(cli.csv(folder, "--kind", "compare"))[1]["outcome"] == "better"
