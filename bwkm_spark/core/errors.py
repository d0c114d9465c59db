"""The one error type for input that cannot be used."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message gives cause, value and remedy."""
