"""A clear word on libraries that pip installs together, and that do not work together."""

from importlib import import_module


def check_arrow() -> None:
    """Refuse a PyArrow that cannot be imported beside this NumPy.

    PyArrow 26 needs NumPy 2 without declaring it, and pyspark[connect] 3.5 holds NumPy at 1.
    """
    try:
        import_module("pyarrow")
    except ImportError as error:
        if "NumPy" not in str(error):
            raise
        raise ImportError(f'{error}. Run: pip install "pyarrow<26"') from None
