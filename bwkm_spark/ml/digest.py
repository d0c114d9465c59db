"""The digest that users merge, save and fit."""

import os
from collections.abc import Sequence
from numbers import Integral, Real

from bwkm_spark.core.errors import InputError
from bwkm_spark.ml.saving.persistence import SparkStore
from bwkm_spark.model.digests.digest import Digest
from bwkm_spark.model.digests.format import KIND, decode_digest, encode_digest
from bwkm_spark.model.saving.files import ArrowStore
from bwkm_spark.model.saving.reading import loading, read_save
from bwkm_spark.model.saving.writing import WritableStore, write_save
from bwkm_spark.spark.platform.paths import hadoop_path
from bwkm_spark.spark.platform.session import running_session


class BWKMeansDigest:
    """A few thousand blocks that stand for any number of rows. fit, fitLocal and sweep take it.

    A block may hold a single row, so a digest is as private as its data. It comes from
    BWKMeans.digest or from load. The examples below all use these two:

    >>> from bwkm_spark import BWKMeans, BWKMeansDigest
    >>> kmeans = BWKMeans(k=2, featuresCols=["x"])
    >>> monday = kmeans.digest(spark.createDataFrame([(0,), (10,)], "x int"), batchId="mon")
    >>> tuesday = kmeans.digest(spark.createDataFrame([(3,), (13,)], "x int"), batchId="tue")
    """

    def __init__(self, _digest: Digest) -> None:
        self._digest = _digest

    @property
    def numRows(self) -> int:
        """The rows that it stands for, whatever they have decayed to.

        >>> monday.numRows
        2
        """
        return self._digest.rows

    @property
    def weight(self) -> float:
        """Their total weight, after any decay.

        >>> monday.merge(tuesday, decay=0.5).weight
        3.0
        """
        return float(self._digest.blocks.weight.sum())

    @property
    def numBlocks(self) -> int:
        """The blocks that it holds them in.

        >>> monday.numBlocks
        2
        """
        return len(self._digest.blocks)

    @property
    def batchIds(self) -> Sequence[str]:
        """The ids of its batches, as text, in the order in which they were merged.

        >>> monday.merge(tuesday).batchIds
        ['mon', 'tue']
        """
        return list(self._digest.batches)

    def merge(self, newer: "BWKMeansDigest", decay: float = 1.0) -> "BWKMeansDigest":
        """Combine two digests in a new one. The weights of this one are multiplied by `decay`.

        A batch whose id is already held changes nothing, so a retry is safe.

        >>> both = monday.merge(tuesday, decay=0.5).merge(tuesday, decay=0.5)
        >>> [center.tolist() for center in kmeans.fit(both).clusterCenters()]
        [[2.0], [12.0]]
        """
        if not isinstance(newer, BWKMeansDigest):
            raise TypeError(
                f"merge takes a BWKMeansDigest, but it got a {type(newer).__name__}. Make one with "
                "BWKMeans.digest."
            )
        if isinstance(decay, bool) or not isinstance(decay, Real) or not 0 < float(decay) <= 1:
            raise InputError(
                f"decay must be above 0 and at most 1, but it is {decay!r}. For a half-life of n "
                "batches, it is 0.5 ** (1 / n)."
            )
        return BWKMeansDigest(self._digest.merged(newer._digest, float(decay)))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save the digest: through Spark if a session is running, and else through PyArrow.

        An overwrite that fails or is killed leaves the old digest or the new.

        >>> monday.save(f"{folder}/digest")
        """
        store, path = _store_at(path)
        write_save(store, path, encode_digest(self._digest), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "BWKMeansDigest":
        """Open a saved digest, or that in a job's output.

        >>> BWKMeansDigest.load(f"{folder}/digest")
        BWKMeansDigest: 2 rows in 2 blocks, from 1 named batch(es)
        """
        with loading(KIND, os.fspath(path)):
            return cls(decode_digest(read_save(*_store_at(path), KIND, within="digest")))

    def __repr__(self) -> str:
        return (
            f"BWKMeansDigest: {self.numRows:,} rows in {self.numBlocks:,} blocks, from "
            f"{len(self._digest.batches):,} named batch(es)"
        )


def as_batch_id(value: object) -> str | None:
    """Convert the id of a batch to text. A date is written as its day."""
    if value is None:
        return None
    is_id = isinstance(value, (str, Integral)) or hasattr(value, "isoformat")
    if not is_id or isinstance(value, bool) or not str(value).strip():
        raise InputError(f"batchId must be text, a whole number or a date, but it is {value!r}.")
    return str(value).strip()


def _store_at(path: str | os.PathLike[str]) -> tuple[WritableStore, str]:
    spark = running_session()
    if spark is None:
        return ArrowStore.at(os.fspath(path))
    return SparkStore(spark), hadoop_path(os.fspath(path)).rstrip("/")
