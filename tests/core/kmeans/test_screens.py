"""The screens give the labels of direct differences, with any library or none."""

import os
import subprocess
import sys

import numpy as np
import pytest

from bwkm_spark.core import integer_products
from bwkm_spark.core.integer_products import integer_product, product_by_blas
from bwkm_spark.core.kmeans import DenseIndex, dense_index
from bwkm_spark.core.regions import candidates
from tests.core.kmeans.test_index import WARPS
from tests.helpers import fit_array, labels, mixture

rng = np.random.default_rng

HARD = WARPS | {
    "underflow": lambda x: x * 1e-163,
    "small": lambda x: x * 1e-18,
    "far rows": lambda x: x * np.where(np.arange(len(x)) // 10 == 229, 1e40, 1)[:, None],
    "long rows": lambda x: x * np.where(np.arange(len(x)) // 10 == 229, 1e5, 1)[:, None],
}
K = 1000


def with_ties(x, warp):
    """Check the labels among equal centres and rows midway. Give the index and the other rows."""
    x[K - 100 : K] = x[:100]
    x[-200:] = (x[:200] + x[labels(x[:200], x[200:900]) + 200]) / 2
    x = HARD[warp](x)
    index, rows = DenseIndex(x[:K]), x[K:]
    squared = [index.squared_to(rows, np.full(len(rows), i), for_ties=True) for i in range(K)]
    np.testing.assert_array_equal(index.search(rows).label, np.argmin(squared, axis=0))
    first, second = np.sort(squared, axis=0)[:2]
    return index, rows[(second > first * (1 + 1e-9)) | (warp == "underflow")]


@pytest.mark.parametrize("warp", HARD)
def test_rows_near_a_few_axes_are_settled_by_projection(warp):
    x = 9 * mixture(2500, 4) @ rng(0).normal(size=(4, 72)) + rng(1).normal(size=(2500, 72))
    index, rows = with_ties(x, warp)
    is_settled = index._projection.nearest(rows) >= 0
    assert (is_settled.mean() > 0.9) == (warp not in ("two scales", "underflow"))


@pytest.mark.parametrize("warp", HARD)
def test_rows_in_all_directions_are_settled_by_their_codes(warp, monkeypatch):
    product = integer_product() or product_by_blas
    monkeypatch.setattr(dense_index, "integer_product", lambda peak: product)
    index, rows = with_ties(rng(0).normal(0, 8, (2500, 72)), warp)
    is_settled = index._quantization.nearest(rows) >= 0
    assert (is_settled.mean() > 0.9) == (warp not in ("two scales", "underflow", "tiny", "huge"))


@pytest.mark.parametrize("warp", ["small", "long rows"])
def test_a_processor_without_vnni_gets_narrower_codes(warp, monkeypatch):
    product = integer_product(63)
    monkeypatch.setattr(dense_index, "integer_product", {127: None, 63: product}.get)
    index, rows = with_ties(rng(0).normal(0, 8, (2500, 72)), warp)
    assert np.abs(index._quantization._negated).max() == 63
    assert (index._quantization.nearest(rows[:1024]) >= 0).mean() > 0.95


def test_the_bounds_of_codes_hold_where_all_errors_point_one_way(monkeypatch):
    monkeypatch.setattr(dense_index, "integer_product", lambda peak: product_by_blas)
    signs = rng(0).choice([-1, 1], (400, 64))
    centers = np.vstack([signs * 100.49, -signs * 100.49, np.full((1, 64), 127), np.zeros((9, 64))])
    index, rows = DenseIndex(centers), signs[:200] * 90.49
    index.__dict__["_origin"] = np.zeros(64, np.float32)
    bounds, limit = index._quantization.bounds(rows)
    for i, center in enumerate(centers):
        assert (bounds[:, i] <= limit(((rows - center) ** 2).sum(axis=1))).all()


def test_both_products_are_exact_at_the_extremes():
    a = rng(0).choice([0, 254, 255], (40, 1500), p=[0.01, 0.09, 0.9]).astype(np.uint8)
    b = rng(1).choice([-127, 126, 127], (1500, 30), p=[0.01, 0.09, 0.9]).astype(np.int8)
    for product in filter(None, [product_by_blas, integer_product()]):
        np.testing.assert_array_equal(product(a, b), a.astype(np.int64) @ b.astype(np.int64))
    narrow = np.clip(b, -63, 63)
    np.testing.assert_array_equal(integer_product(63)(a, narrow), a.astype(np.int64) @ narrow)


def test_a_fit_is_the_same_with_any_product(monkeypatch):
    x, fits = rng(0).normal(size=(5000, 64)), []
    for product in (integer_product() or product_by_blas, None):
        for module in (dense_index, candidates):
            monkeypatch.setattr(module, "integer_product", lambda *_, product=product: product)
        fits.append(fit_array(x, k=450, sample_size=2000))
    np.testing.assert_array_equal(fits[0].centers, fits[1].centers)
    assert fits[0].cost == fits[1].cost


def test_the_model_is_one_integer_product():
    from onnx import TensorProto, helper

    kinds = {"a": TensorProto.UINT8, "b": TensorProto.INT8, "y": TensorProto.INT32}
    a, b, y = (helper.make_tensor_value_info(*each, None) for each in kinds.items())
    graph = helper.make_graph([helper.make_node("MatMulInteger", "ab", "y")], "g", [a, b], [y])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 10)], ir_version=5)
    assert model.SerializeToString() == integer_products.MODEL


@pytest.mark.parametrize(
    "before, printed",
    [
        ("", "True 1"),
        ("sys.modules['onnxruntime'] = 'started, with telemetry'", "None"),
        ("os.environ['ORT_DISABLE_TELEMETRY'] = '1'; sys.modules['onnxruntime'] = None", "None"),
    ],
    ids=["installed", "already reporting", "absent"],
)
def test_onnx_runtime_is_used_only_without_telemetry(before, printed, tmp_path):
    shown = "product" if before else "'onnxruntime' in sys.modules, os.environ[name]"
    code = f"""
import os, sys
from bwkm_spark.core.integer_products import integer_product
del os.environ[name := 'ORT_DISABLE_TELEMETRY']
{before}
product = integer_product()
print({shown})
"""
    env = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout.strip() == printed, done.stderr
    assert not any(tmp_path.iterdir())  # where it would keep an id and its events
