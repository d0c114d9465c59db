"""One table of cases for the three that take column steps: NumPy, Java and ONNX."""

import json

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import BWKMeansModel
from bwkm_spark.core.features import (
    Categories,
    ColumnSteps,
    Fill,
    Log,
    Normalize,
    OneHot,
    Scale,
    Sphere,
    Weigh,
)
from bwkm_spark.core.features.steps import KINDS
from bwkm_spark.model import format
from bwkm_spark.model.geometry import Geometry
from tests.helpers import column, frame, unit_vectors
from tests.ml.test_serving import run_onnx

FILL, SCALE = Fill(np.array([3.0, -1])), Scale(np.array([2.0, 0.5]))
COLOURS, SIZES = Categories("text", ("blue", "red", None)), Categories("integer", ("1",))
ONE_HOT = OneHot(2, (COLOURS, SIZES))
LOG, WEIGH = Log(np.array([1])), Weigh(np.array([3.0, 1, 2, 2, 2, 2, 1, 1]))
NAN = np.nan
# The steps, a row's columns, and its point; None if the row is invalid.
CASES = {
    "none": ((), [1.5, -2], [1.5, -2]),
    "none, missing": ((), [NAN, 1], None),
    "fill": ((FILL,), [NAN, 7], [3, 7]),
    "fill, infinite": ((FILL,), [np.inf, 7], None),
    "scale": ((SCALE,), [3, 3], [1.5, 6]),
    "one-hot": ((ONE_HOT,), [1, 2, "red", "1.0"], [1, 2, 0, 1, 0, 0, 1, 0]),
    "one-hot, null and other": ((ONE_HOT,), [1, 2, "", "9"], [1, 2, 0, 0, 1, 0, 0, 1]),
    "one-hot alone": ((OneHot(0, (COLOURS,)),), ["blue"], [1, 0, 0, 0]),
    "normalize": ((Normalize(),), [3e100, -4e100], [0.6, -0.8]),
    "normalize, tiny": ((Normalize(),), [0, 5e-324], [0, 1]),
    "normalize, zero": ((Normalize(),), [0, 0], None),
    "fill to zero": ((Fill(np.zeros(2)), Normalize()), [NAN, 0], None),
    "log": ((LOG,), [9, 1 - np.e**2], [9, -2]),
    "log, tiny": ((LOG, Scale(np.array([1, 1e-30]))), [0, 1e-30], [0, 1]),
    "log, fill": ((LOG, FILL), [0, NAN], [0, -1]),
    "log, infinite": ((LOG,), [0, np.inf], None),
    "sphere": ((Sphere(),), [30, -90], [0.5, -(0.75**0.5), 0]),
    "sphere, past 180": ((Sphere(),), [0, 210], [0, -0.5, -(0.75**0.5)]),
    "sphere, pole": ((Sphere(),), [-90, 77], [-1, 0, 0]),
    "sphere, swapped": ((Sphere(),), [91, 0], None),
    "one-hot, weigh": ((ONE_HOT, WEIGH), [1, 2, "red", "1"], [3, 2, 0, 2, 0, 0, 1, 0]),
    "fill, scale, one-hot": (
        (FILL, SCALE, ONE_HOT),
        [8, NAN, "blue", "1"],
        [4, -2, 1, 0, 0, 0, 1, 0],
    ),
    "fill, one-hot, normalize": (
        (FILL, ONE_HOT, Normalize()),
        [1, NAN, "pink", "1"],
        [0.5, -0.5, 0, 0, 0, 0.5, 0.5, 0],
    ),
}


def test_every_kind_of_step_has_a_case():
    assert {type(step) for steps, _, _ in CASES.values() for step in steps} == set(KINDS)


def model_at(center, steps, row):
    """A model with this one centre, through its saved form."""
    learnt = ColumnSteps(len(row), tuple("abcd"[: len(row)]), steps)
    saved = format.encode(Geometry(np.array([center or np.ones(learnt.features)], float), learnt))
    saved = format.Saved(json.loads(json.dumps(saved.metadata)), saved.matrices)
    numbers, names = learnt.numbers, list(learnt.names)
    model = BWKMeansModel(format.decode(saved)).setDistanceCol("distance")
    model.setFeaturesCols(names[:numbers] or None).setCategoricalCols(names[numbers:] or None)
    return model.setHandleInvalid("impute" if learnt.find(Fill) else "error")


@pytest.mark.parametrize("case", CASES)
def test_numpy_java_and_onnx_make_the_same_point(classic, case):
    steps, row, point = CASES[case]
    model = model_at(point, steps, row).setKernel("jvm")
    cells = [cell if isinstance(cell, str) else float(cell) for cell in row]
    table = pd.DataFrame([cells], columns=list("abcd"[: len(row)]))
    df = classic.createDataFrame([cells], list(table)).coalesce(1)
    runs = {
        "NumPy": lambda: model.toLocal().transform(table)["distance"].tolist(),
        "Java": lambda: column(model.transform(df), "distance"),
    }
    (label,), (distance,) = run_onnx(model.toONNX(), table)
    if point is None:
        assert label == -1
        for run in runs.values():
            with pytest.raises(
                Exception, match="missing value|holds [iI]nf|zero vector|'a' holds 91"
            ):
                run()
    else:
        found = {"ONNX": distance, **{name: run()[0] for name, run in runs.items()}}
        rounding = {Log: 1e-15, Sphere: 1e-11}.get(type(steps[0]) if steps else None, 1e-30)
        assert found == pytest.approx(dict.fromkeys(found, 0), abs=rounding)


@pytest.mark.parametrize("step", [Log(np.arange(2)), Sphere()], ids=["log", "sphere"])
def test_logs_and_sines_are_right_and_have_the_same_last_bit_in_java(classic, tmp_path, step):
    rng = np.random.default_rng(0)
    if isinstance(step, Log):
        x = rng.normal(size=(500, 2)) * 10.0 ** rng.choice([-90, -9, -1, 0, 2, 99], (500, 2))
        np.testing.assert_allclose(step.apply(x), np.sign(x) * np.log1p(np.abs(x)), rtol=1e-15)
    else:
        x = rng.uniform([-90, -180], [90, 360], (500, 2))
        np.testing.assert_allclose(step.apply(x), unit_vectors(x), atol=1.5e-15)
    geometry = Geometry(step.apply(x), ColumnSteps(2, ("x0", "x1"), (step,)))
    model = BWKMeansModel(geometry).setFeaturesCols(["x0", "x1"]).setDistanceCol("distance")
    scored = model.setKernel("jvm").transform(frame(classic, tmp_path, x))
    assert set(column(scored, "distance")) == {0}


def test_centres_go_to_the_inputs_units_and_back():
    steps = ColumnSteps(4, tuple("abcd")).with_step(ONE_HOT).with_step(SCALE).with_step(FILL)
    assert steps.steps == (FILL, SCALE, ONE_HOT)
    assert steps.feature_names == [
        *("a", "b", "c=blue", "c=red", "c=(null)", "c=(other)", "d=1", "d=(other)")
    ]
    point = np.array([[4, -2, 0.25, 0.75, 0, 0, 1, 0]])
    assert steps.undo(point).tolist() == [[8, -1, 0.25, 0.75, 0, 0, 1, 0]]
    assert steps.from_input_units.apply(steps.undo(point)).tolist() == point.tolist()
