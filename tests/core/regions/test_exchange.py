"""The gains and losses that an exchange foresees are those of the cost itself."""

import numpy as np
import pytest

from bwkm_spark.core.regions import Exchange, Merges, Region
from bwkm_spark.core.regions.exchange import carry_out, find_splits
from tests.helpers import blobs, context, same_grouping

# A huge group in two clusters, the first of which also holds two tiny far groups.
X, TRUTH = blobs(np.eye(3, 50) * [[0], [40], [60]], [3000, 2, 1])
LABEL = np.r_[np.arange(3000) % 3, 0, 0, 0]
WEIGHT = np.arange(len(X)) % 4 + 1.0


def cost_of(label):
    own = [(X[label == j], WEIGHT[label == j]) for j in np.unique(label)]
    return sum(w @ ((x - np.average(x, axis=0, weights=w)) ** 2).sum(axis=1) for x, w in own)


@pytest.fixture
def region():
    region = Region(X, WEIGHT, LABEL.copy(), np.zeros(50), np.zeros((3, 50)), context())
    region.centers = region.means()
    region.measure()
    return region


def merges_of(region):
    return Merges.among(region.centers, region.mass, np.tile(np.arange(3), (3, 1)))


def test_a_merge_loses_what_it_says(region):
    merges = merges_of(region)
    assert len(merges) and not set(merges.key) & set(merges.heir)
    for gone, heir, loss in zip(merges.key, merges.heir, merges.loss, strict=True):
        assert loss == pytest.approx(cost_of(np.where(gone == LABEL, heir, LABEL)) - cost_of(LABEL))


def test_the_best_splits_take_the_far_groups_and_gain_what_they_say(region):
    splits, leaving = find_splits(region)
    assert sorted(rows.tolist() for rows in leaving[:2]) == [[3000, 3001], [3002]]
    label = LABEL.copy()
    label[leaving[0]], label[leaving[1]] = 3, 4
    assert splits.gain[:2].sum() == pytest.approx(cost_of(LABEL) - cost_of(label))


def test_an_exchange_gives_the_far_groups_their_centres(region):
    for _ in range(2):
        splits, leaving = find_splits(region)
        carry_out(region, Exchange.of(merges_of(region), splits), leaving)
    assert same_grouping(region.label, TRUTH)
    assert region.costs().sum() == pytest.approx(cost_of(TRUTH))
