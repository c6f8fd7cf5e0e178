import numpy as np
import pytest
from campaign.helpers import cell_files, made_up_cell, records, stored

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._analysis.importing.runs import read_runs


def falling(checkpoints, runs, seed=0):
    """Errors, a row for each checkpoint."""
    return -np.sort(-(10 ** np.random.default_rng(seed).uniform(-3, 6, (checkpoints, runs))), axis=0)


def text_of(table, form=".17g", between=" ", after=""):
    return "".join(between.join(format(value, form) for value in row) + after + "\n" for row in table)


def written(folder, tables, **style):
    for name, table in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text_of(table, **style))
    return folder


@pytest.fixture
def command(tmp_path):
    def make(suite, *options, label="X"):
        return [
            "import",
            tmp_path / "in",
            "--suite",
            suite,
            "--label",
            label,
            "--out",
            tmp_path / "out",
            *options,
        ]

    return make


def problems(tmp_path):
    return [(cell.settings.function, cell.settings.dim) for cell in jh.load(tmp_path / "out")]


@pytest.mark.parametrize(("suite", "dim"), [("cec2014", 30), ("cec2017", 10), ("cec2022", 20)])
def test_what_we_export_comes_back_and_ties_with_itself(cli, tmp_path, command, suite, dim):
    function = benchfns.suite(suite).functions[-1]
    ours = made_up_cell([0, 1.5, 7, 0], hits=[900, 0, 0, 4321], suite=suite, function=function, dim=dim)
    history = ours.result.history
    history.best[history.evaluations < ours.result.evaluations[:, None]] += 1  # unsolved until the end
    cli.ok("export", stored(tmp_path / "out", [ours]), "--format", "cec", "--to", tmp_path / "in")
    cli.ok(*command(suite))
    theirs = jh.load(tmp_path / "out").cell(algorithm="X")
    assert (theirs.checkpoints, theirs.settings.budget) == (ours.checkpoints, ours.settings.budget)
    for count in ours.checkpoints:
        np.testing.assert_array_equal(theirs.best_at(count), ours.best_at(count))
    if suite == "cec2022":
        np.testing.assert_array_equal(theirs.result.evaluations, ours.result.evaluations)
    row = records(cli.csv(tmp_path / "out", "--kind", "compare"))[1]
    assert (row["origin"], row["outcome"], row["p"]) == ("imported", "level", "1.0")


@pytest.mark.parametrize(
    "name",
    ["A_7_20.dat", "EA4eigN100_10_7_20.txt", "L-SRTDE_F7_D20.txt", "20-D/a_f07_20D.TXT", "A_D20_F7.csv"],
)
def test_names_as_entrants_write_them(cli, tmp_path, command, name):
    written(tmp_path / "in", {name: np.vstack([falling(16, 30), np.full(30, 1e6)]), "notes.txt": [[1]]})
    (tmp_path / "in" / "._A_7_20.txt").write_bytes(b"\0")
    assert "notes.txt" in cli.ok(*command("cec2022")).err
    assert problems(tmp_path) == [(7, 20)]


def test_the_dimension_may_come_first_in_a_whole_set(cli, tmp_path, command):
    written(tmp_path / "in", {"A_10_3.txt": falling(14, 3)})
    assert "dimension first" in cli.refusal(*command("cec2014"))
    written(tmp_path / "in", {f"A_10_{f}.txt": falling(14, 3) for f in range(1, 31)})
    cli.ok(*command("cec2014"))
    assert problems(tmp_path) == [(f, 10) for f in range(1, 31)]


def test_files_of_two_entrants_need_a_prefix(cli, tmp_path, command):
    written(tmp_path / "in", {"A_1_10.txt": falling(14, 3), "Basics_A_10_10.txt": [[1, 2]]})
    assert "--prefix" in cli.refusal(*command("cec2014"))
    cli.ok(*command("cec2014", "--prefix", "A"))
    assert problems(tmp_path) == [(1, 10)]


@pytest.mark.parametrize(
    ("numbers", "options", "expected"),
    [
        (range(1, 31), [], [1, *range(3, 31)]),
        ([1, 3, 4], [], [1, 3, 4]),
        (range(1, 30), [], None),
        ([5, 7], [], None),
        ([1, 2, 7], ["--numbering", "official"], [1, 7]),
        ([1, 2, 7], ["--numbering", "closed"], [1, 3, 8]),
    ],
)
def test_the_numbering_of_cec2017_is_evident_or_asked_for(cli, tmp_path, command, numbers, options, expected):
    written(tmp_path / "in", {f"A_{f}_10.txt": falling(14, 3, f) for f in numbers})
    if expected is None:
        assert "--numbering" in cli.refusal(*command("cec2017"))
        assert not (tmp_path / "out").exists()
        return
    cli.ok(*command("cec2017", *options))
    assert problems(tmp_path) == [(f, 10) for f in expected]
    np.testing.assert_array_equal(jh.load(tmp_path / "out")[-1].final, falling(14, 3, max(numbers))[-1])


def test_the_files_of_cec_2024(cli, tmp_path, command):
    errors = falling(1000, 2)
    errors[500:, 0] = 1e-8
    table = np.vstack([errors, [150_123, 300_000]]).T
    written(tmp_path / "in", {f"A_F{f}_D30.txt": table for f in range(1, 30)}, between="\t", after="\t")
    assert "closed" in cli.ok(*command("cec2017")).err
    cell = jh.load(tmp_path / "out").cell(function=30)
    assert cell.final.tolist() == [0, errors[-1, 1]]
    assert cell.result.evaluations.tolist() == [150_123, 300_000]
    np.testing.assert_array_equal(cell.best_at(3000), errors[9])


@pytest.mark.parametrize(
    ("endings", "expected"),
    [
        ([15_000, 130_000, 200_000], [15_000, 130_000, 200_000]),
        ([20_100, 125_000, 0], [20_100, 125_000, 200_000]),  # off by a generation
        ([11, 16, 17], None),  # the checkpoints' numbers
        ([200_000] * 3, None),
    ],
)
def test_endings_that_contradict_the_errors_give_way_to_checkpoints(
    cli, tmp_path, command, endings, expected
):
    errors = falling(16, 3)
    errors[10:, 0] = errors[15:, 1] = 1e-8
    written(tmp_path / "in", {"A_1_10.txt": np.vstack([errors, endings])})
    assert ("contradict their errors" in cli.ok(*command("cec2022")).err) == (expected is None)
    (cell,) = jh.load(tmp_path / "out")
    assert cell.result.evaluations.tolist() == (expected or [cell.checkpoints[10], 200_000, 200_000])


def test_a_square_table_needs_its_orientation(cli, tmp_path, command):
    written(tmp_path / "in", {"A_1_10.txt": falling(14, 14).T})
    assert "--runs-in" in cli.refusal(*command("cec2014"))
    cli.ok(*command("cec2014", "--runs-in", "rows", "--budget-per-dim", "5"))
    (cell,) = jh.load(tmp_path / "out")
    np.testing.assert_array_equal(cell.best_at(50), falling(14, 14)[-1])


@pytest.mark.parametrize(
    ("suite", "name", "table", "words"),
    [
        ("cec2014", "A_1_10.txt", falling(13, 51), "13 rows of 51"),
        ("cec2014", "A_1_10.txt", falling(13, 14), "--runs-in rows"),
        ("cec2014", "A_1_10.txt", falling(14, 5) - 100, "negative"),
        ("cec2014", "A_1_10.txt", np.c_[np.arange(1, 15) / 14, falling(14, 5)], "list of checkpoints"),
        ("cec2014", "A_31_10.txt", falling(14, 5), "no function 31"),
        ("cec2022", "A_1_10.txt", falling(17, 30), "at which it ended"),
        ("cec2022", "A_1_30.txt", falling(17, 30), "dimension 30"),
        ("cec2014", "results.txt", falling(14, 5), "no result file"),
        ("cec2014-expensive", "A_1_10.txt", falling(2, 10), "every run"),
    ],
)
def test_a_file_that_does_not_fit_stores_nothing(cli, tmp_path, command, suite, name, table, words):
    written(tmp_path / "in", {name: table})
    assert words in cli.refusal(*command(suite))
    assert not (tmp_path / "out").exists()


def test_nothing_is_overwritten(cli, tmp_path, command):
    stored(tmp_path / "out", [made_up_cell([1, 2], function=2)])
    written(tmp_path / "in", {"A_1_10.txt": falling(14, 3)})
    cli.ok(*command("cec2014"))
    before = [path.read_bytes() for path in cell_files(tmp_path / "out")]
    assert "already" in cli.ok(*command("cec2014")).err
    for label in ("nrga", "x"):
        assert "another --label" in cli.refusal(*command("cec2014", label=label))
    written(tmp_path / "in", {"A_1_10.txt": falling(14, 3, seed=1), "A_3_10.txt": falling(14, 3)})
    assert "never overwritten" in cli.refusal(*command("cec2014"))
    assert [path.read_bytes() for path in cell_files(tmp_path / "out")] == before


def test_the_digits_that_a_file_lacks_are_no_win(cli, tmp_path, command):
    errors = falling(14, 51) + 60
    errors[-1] = 58.561557
    stored(tmp_path / "out", [made_up_cell(errors[-1], function=4)])
    written(tmp_path / "in", {"A_4_10.txt": errors}, form=".6g")
    cli.ok(*command("cec2014"))
    rows = records(cli.csv(tmp_path / "out", "--kind", "compare"))
    assert (rows[1]["outcome"], rows[1]["rank"], rows[1]["lowest"]) == ("level", "1.5", "True")
    assert records(cli.csv(tmp_path / "out", "--kind", "rank-sum"))[0]["ties"] == "1"


def test_any_spelling_gives_the_runs_and_any_damage_one_short_error(tmp_path):
    random, path, suite = np.random.default_rng(0), tmp_path / "A_1_10.txt", benchfns.suite("cec2014")
    for seed in range(300):
        errors = falling(14, random.choice([2, 5, 25, 51]), seed)
        errors[random.integers(7, 14) :, 0] = 0
        table = np.where(errors == 0, random.choice([0, 1e-8, -1e-13]), errors)
        between = random.choice([" ", "   ", "\t", ",", ", ", ";"])
        style = random.choice([".17g", ".16E", "+.18e"]), between, random.choice(["", between])
        lines = text_of(table.T if random.integers(2) else table, *style).splitlines()
        ending, encoding = random.choice(["\n", "\r\n"]), random.choice(["utf-8", "utf-8-sig", "utf-16"])
        path.write_bytes(ending.join(lines).encode(encoding))
        np.testing.assert_array_equal(read_runs(path, suite, 10, 100_000).errors, errors.T)

        at = random.integers(len(lines))
        lines[at] = random.choice([f"{lines[at]}{between}7.5", f"nan{between}{lines[at]}", f"{lines[at]}x"])
        path.write_bytes(ending.join(lines).encode(encoding) if seed % 5 else random.bytes(200))
        with pytest.raises(ValueError, match=rf"^.{{1,{150 + len(str(path))}}}$"):
            read_runs(path, suite, 10, 100_000)


def imported(cli, tmp_path, command, text, suite="cec2014"):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "A_7_10.csv").write_text(text)
    said = cli.ok(*command(suite)).err
    return jh.load(tmp_path / "out")[0].result, said


@pytest.mark.parametrize(
    ("label", "between"), [("FEs = {}", ","), ("FEs = {}", ";"), ("at {}", "\t"), ("c{}", " ")]
)
def test_a_header_and_a_column_of_labels(cli, tmp_path, command, label, between):
    table = falling(14, 2)
    lines = [between.join([label.format(i + 1), *map(str, row)]) for i, row in enumerate(table.tolist())]
    header = between.join(["name", "Run 1", "Run 2"])
    result, _ = imported(cli, tmp_path, command, "\n".join([header, *lines]))
    np.testing.assert_array_equal(result.history.best, table.T)


def test_inf_stands_only_before_a_runs_first_finite_error(cli, tmp_path, command):
    table = falling(14, 3)
    table[:2, 0] = np.inf
    np.testing.assert_array_equal(imported(cli, tmp_path, command, text_of(table))[0].history.best, table.T)
    table[5, 1] = np.inf
    (tmp_path / "in" / "A_7_10.csv").write_text(text_of(table))
    assert "Run 2 of" in cli.refusal(*command("cec2014", label="Y"))


def test_an_ending_stands_where_rounded_errors_show_0_early(cli, tmp_path, command):
    text = "1.000000 1.000000\n" * 10 + "0.000000 0.000000\n" * 6 + "31592 19000\n"
    assert imported(cli, tmp_path, command, text, "cec2022")[0].evaluations.tolist() == [31592, 19000]


def test_a_whole_set_is_taken_from_among_summaries(cli, tmp_path, command):
    table = np.vstack([falling(16, 30), np.full(30, 2e5)])
    written(tmp_path / "in", {f"A_{f}_10.txt": table for f in range(1, 13)} | {"Table_1_10.txt": [[1]]})
    assert "left out: Table_1_10.txt" in cli.ok(*command("cec2022")).err and len(problems(tmp_path)) == 12


@pytest.mark.parametrize(
    ("cell", "cause"), [("1.234,5", "thousands"), ("1 234,5", "thousands"), ("ca. 1,5", "no finite number")]
)
@pytest.mark.parametrize("between", [";", "\t"])
def test_one_odd_cell_is_named_with_its_line(cli, tmp_path, command, cell, cause, between):
    (tmp_path / "in").mkdir()
    lines = [f"2,5{between}3,5"] * 16 + [f"2,5{between}{cell}"]
    (tmp_path / "in" / "A_7_10.csv").write_text("\n".join(lines))
    refusal = cli.refusal(*command("cec2022"))
    assert f"{cell!r} in line 17" in refusal and cause in refusal


def test_an_empty_last_column_gets_a_warning(cli, tmp_path, command):
    text = text_of(np.vstack([falling(16, 29), np.full(29, 2e5)]), between=",", after=",")
    assert "29 runs, one fewer" in imported(cli, tmp_path, command, text, "cec2022")[1]
