import itertools

import numpy as np
import openpyxl
import pytest

import ormonte as om
from ormonte.models.base import Context, Rows

GRID = {"of": ["x", "y"], "output": "z", "axes": [[0, 10], [3, 2, 1]], "values": [[3, 2, 1], [33, 22, 11]]}
ROWS = [[x, y, (x + 1) * y] for y in (1, 2, 3) for x in (10, 0)]


def run(model, **columns):
    arrays = {name: np.asarray(column, float) for name, column in columns.items()}
    return model.run(Rows(arrays, np.arange(len(arrays["x"])) + 1), Context())


def test_interpolation_is_exact_for_a_multilinear_function_in_three_dimensions():
    points = [
        [x, y, w, x * y * w + y, x - w] for x, y, w in itertools.product([0, 0.3, 1], [1, 0], [0, 0.9, 1])
    ]
    table = om.LookupTable(of=["x", "y", "w"], output=["a", "b"], points=points)
    x, y, w = np.random.default_rng(1).random((3, 100))
    values = run(table, x=x, y=y, w=w).values
    assert values["a"] == pytest.approx(x * y * w + y)
    assert values["b"] == pytest.approx(x - w)


def test_nearest_takes_the_closest_value_on_each_axis():
    assert list(run(om.LookupTable(**GRID, method="nearest"), x=[4, 6], y=[2.6, 1.4]).values["z"]) == [3, 11]


@pytest.mark.parametrize("method", ["linear", "nearest"])
def test_an_axis_may_have_one_value(method):
    table = om.LookupTable(of=["x", "y"], output="z", points=[[1, 5, 10], [3, 5, 30]], method=method)
    assert list(run(table, x=[1, 3], y=[5, 5]).values["z"]) == [10, 30]


def test_each_rule_outside_the_range():
    at = {"x": [20, 10 + 1e-15], "y": [2, 2]}
    failed = run(om.LookupTable(**GRID), **at)
    assert [why.reason for why in failed.failures.values()] == ["x is outside the table's range, 0 to 10"]
    for rule, value in (("clamp", 22), ("extrapolate", 42)):
        outcome = run(om.LookupTable(**GRID, outside=rule), **at)
        assert outcome.values["z"] == pytest.approx([value, 22])
        assert "x is outside" in outcome.warnings[0]


def test_a_table_is_read_from_a_csv_file_or_a_workbook_and_read_again_when_it_changes(tmp_path):
    text = "Impact tests\n\nX (m/s);Y;Z\n" + "".join(f"{x};{y},0;{z}\n" for x, y, z in ROWS)
    (tmp_path / "t.csv").write_text(text, encoding="utf-8-sig")
    book = openpyxl.Workbook()
    for row in [["x", "y", "z"], *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    for file in ("t.xlsx", "t.csv"):
        table = {"table": {"of": ["x", "y"], "output": "z", "from": file}}
        study = om.Study(constants={"x": 5, "y": 2.5}, models={"t": table}, base=tmp_path)
        assert study.baseline(out=tmp_path / "out").values["z"] == 15
    (tmp_path / "t.csv").write_text(text.replace("33", "37"))
    assert study.baseline(out=tmp_path / "out").values["z"] == 16


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"points": ROWS[:2] + ROWS[3:]}, "x = 10, y = 2 is missing"),
        ({"points": [row for row in ROWS if row[:2] != [10, 3]]}, "x = 10, y = 3 is missing"),
        ({"points": [*ROWS, [0, 1, 7]]}, "x = 0, y = 1 has two values"),
        ({"points": [[1, 2]]}, "needs 3 numbers"),
        ({"points": []}, "at least one point"),
        ({"points": [[1, 2, float("inf")]]}, "finite"),
        ({"axes": GRID["axes"], "values": [[1, 2], [3, 4], [5, 6]]}, "2 by 3 numbers"),
        ({"axes": GRID["axes"], "values": [[1, 2, 3], [4]]}, "2 by 3 numbers"),
        ({"axes": [[0, 1]], "values": [1, 2]}, "one for each of x, y"),
        ({"axes": GRID["axes"]}, "in one way"),
        ({"source": "absent.csv"}, "absent.csv"),
        ({"points": ROWS, "method": "nearest", "outside": "extrapolate"}, "no slope"),
    ],
)
def test_a_bad_table_is_refused(keys, words):
    with pytest.raises(om.StudyError, match=words):
        om.LookupTable(of=["x", "y"], output="z", **keys)
