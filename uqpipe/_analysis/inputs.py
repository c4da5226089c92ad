"""A design's side of an analysis, which all outputs share."""

import zlib
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from uqpipe._inputs.designs import Design

_Result = TypeVar("_Result")


class Inputs:
    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self._seed = int(seed)
        self._shared: dict[Hashable, Any] = {}

    @cached_property
    def values(self) -> np.ndarray:
        """The whole design. Only for those with one row a sample."""
        return self.design.values(0, self.design.blocks)

    def random(self, purpose: str) -> np.random.Generator:
        """A fresh generator, so that no result depends on which other outputs and methods were asked for."""
        key = zlib.crc32(purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(key,)))

    def shared(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """The result of `compute`, worked out for the first output that needs it."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]
