"""The basic reproduction number: its value, its formula, and the checks on both."""
