"""A paper's claims beside what its model gives."""

from uqpipe._commands.published.claims import read_claims
from uqpipe._commands.published.comparison import VERDICTS, compare
from uqpipe._commands.published.printed import read_printed

__all__ = ["VERDICTS", "compare", "read_claims", "read_printed"]
