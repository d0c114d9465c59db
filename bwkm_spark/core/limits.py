"""Hard limits, and the byte budgets from which sample and block counts follow."""

from collections.abc import Sequence

from bwkm_spark.core.errors import InputError, listed

# Of dense rows. At this width, the sample has room for only some hundred rows.
MAX_FEATURES = 16_384
# Of sparse rows, whose columns are looked up in a table of this length.
MAX_SPARSE_FEATURES = 1 << 24
# Centers.java keeps an id in 17 bits.
MAX_K = 1 << 17
# The driver and every task hold the centres, which take 512 MB at this size.
MAX_CENTER_VALUES = 1 << 26
# A digest's means have at most so many values, so that it takes up to 64 MB with its scatter.
MAX_DIGEST_VALUES = 1 << 22
# The driver holds every group's model, and each task that scores their centres.
MAX_GROUPS = 250_000
MAX_GROUP_CENTER_VALUES = 1 << 25
# One task fits a group of up to so many values, which with their copies suit a worker of 1 GB.
GROUP_VALUES = 1 << 23
# With more rows than this, all the executors together are quicker.
GROUP_ROWS = 1 << 20
# The largest k for blocks, whose work on the centres is all the driver's.
BLOCK_K = 20_000
# The same for their k x d values.
BLOCK_CENTER_VALUES = 1 << 22
# Vectors stay sparse from this length on, if they are mostly zeros.
SPARSE_FEATURES = 512
# That is so if at most this share of their values is not 0. Above it, BLAS is quicker.
SPARSE_SHARE = 1 / 16

# weight x value^2, summed over rows and features, must stay inside float64.
MAX_VALUE = 1e120
# With that largest value, this leaves room for any number of rows.
MAX_WEIGHT = 1e40
# A column's weight is at most this and at least its inverse, which leaves that room too.
MAX_FEATURE_WEIGHT = 1e12
# Rows that differ by less than this have squared distances that underflow.
MIN_EXTENT = 1e-120

# Of a dense sample, so that it and its working copies fit a driver of 1 GB.
SAMPLE_BYTES = 96 << 20
# Of the statistics that the driver, or any one task, holds.
BLOCK_BYTES = 64 << 20
# The non-zeros of a sparse sample, which take about as much memory.
SAMPLE_CELLS = 1 << 22
# The search on a larger sample would take longer than the passes that it saves.
SAMPLE_ROWS = 400_000


def check_size(k: int, features: int, dense_features: int) -> None:
    """Refuse a problem that the driver could not hold, before any data moves.

    Of a row's features, all are held dense, or none.
    """
    if features < 1:
        raise InputError("The feature vectors have length 0. Give at least one feature.")
    if dense_features > MAX_FEATURES:
        raise InputError(
            f"The rows have {features:,} features and the limit is {MAX_FEATURES:,} for arrays, "
            'for plain columns and with strategy="paper", which hold them dense. Give sparse '
            "Vectors to the default strategy, or reduce the features first, with PCA."
        )
    if features > MAX_SPARSE_FEATURES:
        raise InputError(
            f"The rows have {features:,} features and the limit is {MAX_SPARSE_FEATURES:,}. "
            "Use a smaller numFeatures in the hasher."
        )
    if k > MAX_K:
        raise InputError(f"k is {k:,} and the limit is {MAX_K:,}. Cluster in two levels instead.")
    if k * dense_features > MAX_CENTER_VALUES:
        raise InputError(
            f"k x features is {k:,} x {features:,} and the limit is {MAX_CENTER_VALUES:,}. "
            "Reduce the features first, with PCA or a smaller numFeatures in the hasher, or "
            f"lower k to {MAX_CENTER_VALUES // features:,}."
        )


def check_columns(centers: int, used: int) -> None:
    if centers * used > MAX_CENTER_VALUES:
        raise InputError(
            f"{centers:,} centres x {used:,} or more columns in use is over the limit of "
            f"{MAX_CENTER_VALUES:,}. Drop rare terms, as CountVectorizer's minDF does, hash into "
            f"fewer features, or fit at most {MAX_CENTER_VALUES // used:,} centres."
        )


def check_cells(size: int, allowed: float) -> None:
    if size > allowed:
        raise InputError(
            f"The centres' non-zeros take {size >> 20:,} MB, and Spark Connect carries "
            f"{int(allowed) >> 20} MB to the executors. Use classic Spark, lower k or drop rare "
            "terms."
        )


def check_travel(k: int, features: int, value_bytes: int, allowed: float) -> None:
    if k * features * value_bytes > allowed:
        narrower = ", or twice that if the features are float32" if value_bytes == 8 else ""
        raise InputError(
            f"{k:,} centres of {features:,} features take {k * features * value_bytes >> 20:,} MB, "
            f"and Spark Connect carries {int(allowed) >> 20} MB to the executors. Use classic "
            f"Spark, or lower k to {int(allowed) // (features * value_bytes):,}{narrower}."
        )


def check_digest_size(blocks: int, features: int) -> None:
    if blocks * features > MAX_DIGEST_VALUES:
        raise InputError(
            f"numBlocks x features is {blocks:,} x {features:,} and the limit is "
            f"{MAX_DIGEST_VALUES:,}. Lower numBlocks to {MAX_DIGEST_VALUES // features:,}."
        )


def check_groups(groups: int, columns: Sequence[str]) -> None:
    if groups > MAX_GROUPS:
        raise InputError(
            f"There are more than {MAX_GROUPS:,} groups by {listed(columns)}, which is the limit. "
            "Check that no such column is an id, or fit a part of the groups at a time."
        )


def check_group_centers(values: float) -> None:
    if values > MAX_GROUP_CENTER_VALUES:
        raise InputError(
            f"Groups x k x features is {values:,.0f} and the limit is "
            f"{MAX_GROUP_CENTER_VALUES:,}. Lower k, or fit a part of the groups at a time."
        )


def check_carried_groups(size: int, allowed: float) -> None:
    if size > allowed:
        raise InputError(
            f"The groups' centres take {size >> 20:,} MB, and Spark Connect carries "
            f"{int(allowed) >> 20} MB to the executors. Use classic Spark, or fit a part of the "
            "groups at a time."
        )


def fits_blocks(ks: list[int], features: int) -> bool:
    return max(ks) <= BLOCK_K and sum(ks) * features <= BLOCK_CENTER_VALUES


def check_sweep_size(ks: list[int], features: int) -> None:
    if sum(ks) * features > MAX_CENTER_VALUES:
        raise InputError(
            f"The sweep has {sum(ks):,} centres of {features:,} features, and the limit is "
            f"{MAX_CENTER_VALUES:,} values in all. Try fewer values of k, in wider steps."
        )


def block_capacity(features: int, size: int | None = None) -> int:
    """How many blocks' statistics fit in so many bytes, or in BLOCK_BYTES."""
    return (size or BLOCK_BYTES) // (8 * (4 * features + 3))


def stays_sparse(features: int, filled: float) -> bool:
    """Whether to hold rows sparse, if they have `filled` values that are not 0."""
    is_thin = features >= SPARSE_FEATURES and filled <= SPARSE_SHARE * features
    return is_thin or features > MAX_FEATURES
