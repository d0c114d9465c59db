"""The one error type for input that cannot be used."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message gives cause, value and remedy."""


def changed_input(evidence: str) -> InputError:
    return InputError(
        f"The input changed while it was being read: {evidence}. Fit on a fixed snapshot: "
        "write the DataFrame out and read it back, or cache it first."
    )
