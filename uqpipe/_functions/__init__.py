"""Python functions as models: loading them, fingerprinting them and calling them."""

from uqpipe._functions.loading import load_function

__all__ = ["load_function"]
