"""From evaluations to indices, with what bears on how far they can be trusted."""

from uqpipe._analysis.analysis import Analysis, analyse
from uqpipe._analysis.local import Local, local_indices
from uqpipe._analysis.methods import METHODS, Method

__all__ = ["METHODS", "Analysis", "Local", "Method", "analyse", "local_indices"]
