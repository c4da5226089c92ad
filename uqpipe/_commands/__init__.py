"""The commands that write a results folder, a package for each, and what they share.

A package's `__init__.py` declares its command, and loads nothing heavy. A long computation is in
`plan.py`, and `view.py` shows a result from its stored tables alone.
"""
