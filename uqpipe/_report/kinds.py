"""How each kind of index is named and shown. A new method needs an entry here and in methods.py."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Index:
    """`method` is its name in indices.csv. `heading` tops a column, and `noun` stands in a sentence.

    A `signed` index shows a direction, and a `share` lies between 0 and 1 but for sampling error.
    """

    method: str
    heading: str
    noun: str
    signed: bool = False
    share: bool = False
    decimals: int | None = 3


@dataclass(frozen=True)
class Family:
    """The kinds that one choice of --methods gives. The last one ranks the parameters.

    `width` is the room that they take in a table, in columns of numbers. `meaning` is for captions.
    """

    name: str
    title: str
    kinds: tuple[Index, ...]
    width: int
    meaning: str
    takes_groups: bool = False

    @property
    def main(self) -> Index:
        return self.kinds[-1]


LOCAL = Index("elasticity", "Local", "local index", signed=True, decimals=4)
PRCC = Index("prcc", "PRCC", "PRCC", signed=True)
SOBOL_FIRST = Index("sobol_first", "Sobol first", "first-order Sobol index", share=True)
SOBOL_TOTAL = Index("sobol_total", "Sobol total", "total Sobol index", share=True)
SOBOL_SECOND = Index("sobol_second", "Sobol second", "second-order Sobol index", share=True)
MORRIS_MU = Index("morris_mu", "Morris μ", "Morris μ", signed=True, decimals=None)

FAMILIES = (
    Family(
        "local",
        "Local index",
        (LOCAL,),
        1,
        "The local index is the relative change in the output per relative change in one parameter, "
        "at the baseline.",
    ),
    Family(
        "prcc",
        "PRCC",
        (PRCC,),
        3,
        "PRCC is the strength and sign of a monotone effect, allowing for the other parameters.",
    ),
    Family(
        "sobol",
        "Sobol index",
        (SOBOL_FIRST, SOBOL_TOTAL),
        4,
        "A Sobol index is a share of the variance, alone (first order) or with all interactions (total).",
        takes_groups=True,
    ),
    Family(
        "efast",
        "eFAST index",
        (
            Index("efast_first", "eFAST first", "first-order eFAST index", share=True),
            Index("efast_total", "eFAST total", "total eFAST index", share=True),
        ),
        4,
        "An eFAST index is a share of the variance, alone (first order) or with all interactions (total).",
    ),
    Family(
        "pawn",
        "PAWN index",
        (Index("pawn", "PAWN", "PAWN index", share=True),),
        1,
        "PAWN is how far fixing a parameter moves the output’s cumulative distribution.",
    ),
    Family(
        "delta",
        "Delta index",
        (Index("delta", "Delta", "delta index", share=True),),
        1,
        "Delta is how far fixing a parameter moves the output’s density.",
    ),
    Family(
        "morris",
        "Elementary effects",
        (
            Index("morris_sigma", "Morris σ", "Morris σ", decimals=None),
            Index("morris_mu_star", "Morris μ*", "Morris μ*", decimals=None),
        ),
        5,
        "Morris μ* is the mean size of the elementary effects and σ their spread, in the output’s unit.",
        takes_groups=True,
    ),
)
KINDS = {kind.method: kind for family in FAMILIES for kind in family.kinds}
# The first of these with any value orders the parameters.
RANKED_BY = tuple(
    KINDS[method]
    for method in ("sobol_total", "efast_total", "prcc", "morris_mu_star", "delta", "pawn", "elasticity")
)
