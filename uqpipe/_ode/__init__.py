"""Models that are files of equations. The rest of uqpipe sees only `model.py`."""
