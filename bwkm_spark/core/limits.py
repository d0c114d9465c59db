"""Hard limits, and the byte budgets from which sample and block counts follow."""

from bwkm_spark.core.errors import InputError

MAX_FEATURES = 16_384
MAX_K = 1 << 17
MAX_CENTER_VALUES = 1 << 26
# The same for the paper's blocks, whose work on the centres is all the driver's.
BLOCK_K = 20_000
BLOCK_CENTER_VALUES = 1 << 22

# weight x value^2, summed over rows and features, must stay inside float64.
MAX_VALUE = 1e120
MAX_WEIGHT = 1e40
MIN_EXTENT = 1e-120

SAMPLE_BYTES = 96 << 20
BLOCK_BYTES = 64 << 20


def check_size(k: int, features: int) -> None:
    """Refuse a problem that the driver could not hold, before any data moves."""
    reduce = "Reduce the features first, with PCA or a smaller numFeatures in the hasher"
    if features < 1:
        raise InputError("The feature vectors have length 0. Give at least one feature.")
    if features > MAX_FEATURES:
        raise InputError(
            f"The rows have {features:,} features and the limit is {MAX_FEATURES:,}, because "
            f"blocks and centres are dense. {reduce}."
        )
    if k > MAX_K:
        raise InputError(f"k is {k:,} and the limit is {MAX_K:,}. Cluster in two levels instead.")
    if k * features > MAX_CENTER_VALUES:
        raise InputError(
            f"k x features is {k:,} x {features:,} and the limit is {MAX_CENTER_VALUES:,}. "
            f"{reduce}, or lower k to {MAX_CENTER_VALUES // features:,}."
        )


def check_travel(k: int, features: int, value_bytes: int, allowed: float) -> None:
    if k * features * value_bytes > allowed:
        narrower = ", or twice that if the features are float32" * (value_bytes == 8)
        raise InputError(
            f"{k:,} centres of {features:,} features take {k * features * value_bytes >> 20:,} MB, "
            f"and Spark Connect carries {int(allowed) >> 20} MB to the executors. Use classic "
            f"Spark, or lower k to {int(allowed) // (features * value_bytes):,}{narrower}."
        )


def fits_blocks(ks: list[int], features: int) -> bool:
    return max(ks) <= BLOCK_K and sum(ks) * features <= BLOCK_CENTER_VALUES


def check_sweep_size(ks: list[int], features: int) -> None:
    if sum(ks) * features > MAX_CENTER_VALUES:
        raise InputError(
            f"The sweep has {sum(ks):,} centres of {features:,} features, and the limit is "
            f"{MAX_CENTER_VALUES:,} values in all. Try fewer values of k, in wider steps."
        )


def sample_size(k: int, features: int, requested: int | None, only_a_start: bool = False) -> int:
    """Distinct rows to sample.

    Centres fitted on s rows cost about k / s more than centres fitted on all, so a few
    thousand rows per centre usually make the first pass the last. Far fewer give a start.
    """
    wanted = requested or min(max(100_000, (128 if only_a_start else 4096) * k), 400_000)
    least = k + min(k, BLOCK_CENTER_VALUES // features)
    return max(min(wanted, SAMPLE_BYTES // (8 * features)), least)


def block_capacity(features: int) -> int:
    """How many blocks' statistics fit in BLOCK_BYTES."""
    return BLOCK_BYTES // (8 * (4 * features + 3))
