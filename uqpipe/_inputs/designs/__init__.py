"""From parameters to designs: the rows at which a model is evaluated."""

from uqpipe._inputs.designs.data import data_design
from uqpipe._inputs.designs.design import Design
from uqpipe._inputs.designs.kinds import EDITION, make_design

__all__ = ["EDITION", "Design", "data_design", "make_design"]
