"""From parameters to designs: the rows at which a model is evaluated."""

from uqpipe._sampling.data import data_design
from uqpipe._sampling.design import Design
from uqpipe._sampling.kinds import EDITION, make_design

__all__ = ["EDITION", "Design", "data_design", "make_design"]
