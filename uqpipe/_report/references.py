"""The papers that describe the methods."""

from dataclasses import dataclass

from uqpipe._report.symbols import tex


@dataclass(frozen=True)
class Article:
    """`authors` are "Surname, Initials", with " and " between them."""

    authors: str
    year: int
    title: str
    journal: str
    volume: int
    pages: str
    doi: str = ""

    @property
    def surnames(self) -> list[str]:
        return [author.partition(",")[0] for author in self.authors.split(" and ")]

    @property
    def key(self) -> str:
        return "".join(filter(str.isalpha, self.surnames[0].split()[-1].lower())) + str(self.year)

    @property
    def citation(self) -> str:
        names = self.surnames
        return f"{f'{names[0]} et al.' if len(names) > 2 else ' and '.join(names)} {self.year}"

    @property
    def bibtex(self) -> str:
        fields = {
            "author": tex(self.authors),
            # The braces keep its capitals in any style.
            "title": f"{{{tex(self.title)}}}",
            "journal": tex(self.journal),
            "year": self.year,
            "volume": self.volume,
            "pages": tex(self.pages),
            "doi": self.doi,
        }
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        return f"@article{{{self.key},\n{lines}}}\n"


_RELIABILITY = "Reliability Engineering & System Safety"
_ENVIRONMENTAL = "Environmental Modelling & Software"
_PHYSICS = "Computer Physics Communications"

BORGONOVO = Article(
    "Borgonovo, E.",
    2007,
    "A new uncertainty importance measure",
    _RELIABILITY,
    92,
    "771–784",
    "10.1016/j.ress.2006.04.015",
)
CAMPOLONGO = Article(
    "Campolongo, F. and Cariboni, J. and Saltelli, A.",
    2007,
    "An effective screening design for sensitivity analysis of large models",
    _ENVIRONMENTAL,
    22,
    "1509–1518",
    "10.1016/j.envsoft.2006.10.004",
)
CHITNIS = Article(
    "Chitnis, N. and Hyman, J. M. and Cushing, J. M.",
    2008,
    "Determining important parameters in the spread of malaria through the sensitivity analysis of a "
    "mathematical model",
    "Bulletin of Mathematical Biology",
    70,
    "1272–1296",
    "10.1007/s11538-008-9299-0",
)
DORMAND = Article(
    "Dormand, J. R. and Prince, P. J.",
    1980,
    "A family of embedded Runge–Kutta formulae",
    "Journal of Computational and Applied Mathematics",
    6,
    "19–26",
)
DRIESSCHE = Article(
    "van den Driessche, P. and Watmough, J.",
    2002,
    "Reproduction numbers and sub-threshold endemic equilibria for compartmental models of disease "
    "transmission",
    "Mathematical Biosciences",
    180,
    "29–48",
    "10.1016/S0025-5564(02)00108-6",
)
HERMAN = Article(
    "Herman, J. and Usher, W.",
    2017,
    "SALib: An open-source Python library for sensitivity analysis",
    "Journal of Open Source Software",
    2,
    "",
    "10.21105/joss.00097",
)
HOLM = Article(
    "Holm, S.",
    1979,
    "A simple sequentially rejective multiple test procedure",
    "Scandinavian Journal of Statistics",
    6,
    "65–70",
)
IWANAGA = Article(
    "Iwanaga, T. and Usher, W. and Herman, J.",
    2022,
    "Toward SALib 2.0: Advancing the accessibility and interpretability of global sensitivity analyses",
    "Socio-Environmental Systems Modelling",
    4,
    "18155",
    "10.18174/sesmo.18155",
)
JANSEN = Article(
    "Jansen, M. J. W.",
    1999,
    "Analysis of variance designs for model output",
    _PHYSICS,
    117,
    "35–43",
    "10.1016/S0010-4655(98)00154-4",
)
LAMBONI = Article(
    "Lamboni, M. and Monod, H. and Makowski, D.",
    2011,
    "Multivariate sensitivity analysis to measure global contribution of input factors in dynamic models",
    _RELIABILITY,
    96,
    "450–459",
    "10.1016/j.ress.2010.12.002",
)
MARINO = Article(
    "Marino, S. and Hogue, I. B. and Ray, C. J. and Kirschner, D. E.",
    2008,
    "A methodology for performing global uncertainty and sensitivity analysis in systems biology",
    "Journal of Theoretical Biology",
    254,
    "178–196",
    "10.1016/j.jtbi.2008.04.011",
)
MCKAY = Article(
    "McKay, M. D. and Beckman, R. J. and Conover, W. J.",
    1979,
    "A comparison of three methods for selecting values of input variables in the analysis of output from"
    " a computer code",
    "Technometrics",
    21,
    "239–245",
    "10.2307/1268522",
)
MORRIS = Article(
    "Morris, M.",
    1991,
    "Factorial sampling plans for preliminary computational experiments",
    "Technometrics",
    33,
    "161–174",
    "10.1080/00401706.1991.10484804",
)
PETZOLD = Article(
    "Petzold, L.",
    1983,
    "Automatic selection of methods for solving stiff and nonstiff systems of ordinary differential "
    "equations",
    "SIAM Journal on Scientific and Statistical Computing",
    4,
    "136–148",
)
PIANOSI = Article(
    "Pianosi, F. and Wagener, T.",
    2018,
    "Distribution-based sensitivity analysis from a generic input-output sample",
    _ENVIRONMENTAL,
    108,
    "197–207",
    "10.1016/j.envsoft.2018.07.019",
)
PLISCHKE = Article(
    "Plischke, E. and Borgonovo, E. and Smith, C. L.",
    2013,
    "Global sensitivity measures from given data",
    "European Journal of Operational Research",
    226,
    "536–550",
    "10.1016/j.ejor.2012.11.047",
)
SALTELLI_FAST = Article(
    "Saltelli, A. and Tarantola, S. and Chan, K. P.-S.",
    1999,
    "A quantitative model-independent method for global sensitivity analysis of model output",
    "Technometrics",
    41,
    "39–56",
    "10.1080/00401706.1999.10485594",
)
SALTELLI_PAIRS = Article(
    "Saltelli, A.",
    2002,
    "Making best use of model evaluations to compute sensitivity indices",
    _PHYSICS,
    145,
    "280–297",
    "10.1016/S0010-4655(02)00280-1",
)
SALTELLI_TOTAL = Article(
    "Saltelli, A. and Annoni, P. and Azzini, I. and Campolongo, F. and Ratto, M. and Tarantola, S.",
    2010,
    "Variance based sensitivity analysis of model output. Design and estimator for the total sensitivity "
    "index",
    _PHYSICS,
    181,
    "259–270",
    "10.1016/j.cpc.2009.09.018",
)
SOBOL = Article(
    "Sobol, I. M.",
    2001,
    "Global sensitivity indices for nonlinear mathematical models and their Monte Carlo estimates",
    "Mathematics and Computers in Simulation",
    55,
    "271–280",
    "10.1016/S0378-4754(00)00270-6",
)
STEINEBACH = Article(
    "Steinebach, G.",
    2023,
    "Construction of Rosenbrock–Wanner method Rodas5P and numerical benchmarks within the Julia "
    "Differential Equations package",
    "BIT Numerical Mathematics",
    63,
    "27",
    "10.1007/s10543-023-00967-x",
)
