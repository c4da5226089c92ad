"""Python functions as models: loading them, fingerprinting them and calling them."""
