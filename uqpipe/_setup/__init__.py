"""Finding a model and its table, and joining the two."""

from uqpipe._setup.binding import Setup, prepare
from uqpipe._setup.model import Model, ModelLike, RangesLike, load_model

__all__ = ["Model", "ModelLike", "RangesLike", "Setup", "load_model", "prepare"]
