import pytest

from bwkm_spark.spark.platform.interrupts import clean_up
from bwkm_spark.spark.platform.session import described_job


def test_an_interrupt_under_another_error_still_cancels(classic, monkeypatch):
    cancelled = []
    monkeypatch.setattr(classic.sparkContext, "cancelJobsWithTag", cancelled.append)
    with pytest.raises(KeyboardInterrupt), described_job(classic, "count"):
        try:
            raise KeyboardInterrupt
        finally:
            raise ConnectionError
    assert len(cancelled) == 1


def test_an_interrupt_that_the_caller_is_handling_hides_no_error(classic):
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(BaseException) as raised, described_job(classic, "count"):
            raise ConnectionError from None
    assert raised.type is ConnectionError


def test_without_an_interrupt_a_clean_up_fails_at_once():
    errors = [OSError("second"), OSError("first")]

    def fail():
        raise errors.pop()

    with pytest.raises(OSError, match="first"):
        clean_up(fail)
