import math
import re
from xml.etree import ElementTree

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from uqpipe._report.equations import Typesetter
from uqpipe._report.symbols import Notation, label

VALUES = {"a": 1.3, "b": 0.7, "rate": 2.1}
TYPESETTER = Typesetter(Notation(VALUES))

expressions = st.recursive(
    st.sampled_from([*VALUES, "2", "0.5", "3e-1", "1e1"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds(str.format, st.sampled_from(["({})", "-{}", "sqrt({})", "exp({})"]), inner)
    ),
    max_leaves=8,
)


def as_read(element):
    """Python for what a reader would make of MathML, who sees brackets and bars but not rows."""
    parts = [as_read(child) for child in element]
    forms = {"mfrac": "(({})/({}))", "msup": "{}**({})", "msqrt": "sqrt({})", "mspace": "*"}
    if element.tag in forms:
        return forms[element.tag].format(*parts)
    return " ".join(parts) or element.text.translate(str.maketrans("−⋅×", "-**"))


@given(expressions)
def test_typeset_expressions_keep_their_value(text):
    scope = {**VALUES, "sqrt": math.sqrt, "exp": math.exp}
    try:
        expected = eval(re.sub(r"\b2\b", "2.0", text).replace("^", "**"), scope)
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(isinstance(expected, float))
    read = " ".join(as_read(ElementTree.fromstring(term.mathml)) for term in TYPESETTER.terms(text))
    assert eval(read, scope) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("-beta_h*Sh*Im/Nh", r"- \frac{\beta_{h} \, S_{h} \, I_{m}}{N_{h}}"),
        ("a - (b - a)", "a - (b - a)"),
        ("a/b/2*a", r"\frac{a \, a}{b \cdot 2}"),
        ("2*(1/3)", r"2 \cdot \frac{1}{3}"),
        ("(-a)^2", "(- a)^{2}"),
        ("(a^b)^2", "(a^{b})^{2}"),
        ("2.5e-3*rate", r"2.5 \times 10^{- 3} \cdot \textrm{rate}"),
        ("where(t >= 1, a, 0)", r"\begin{cases} a & \text{if } t \geq 1 \\ 0 & \text{otherwise} \end{cases}"),
    ],
)
def test_latex(text, latex):
    assert " ".join(term.latex for term in TYPESETTER.terms(text)) == latex


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta_h", "$β_{h}$"),
        ("β_h", "$β_{h}$"),
        ("Lambda_m", "$Λ_{m}$"),
        ("R0", r"$R_{\mathrm{0}}$"),
        ("eps_max", r"$ε_{\mathrm{max}}$"),
        ("Sh", "$S_{h}$"),
        ("peak_day", "peak_day"),
        ("pin", "pin"),
        ("a_long_name", "a_long_name"),
        ("cost $1 to $2", r"cost \$1 to \$2"),
    ],
)
def test_labels(name, expected):
    assert label(name) == expected


def test_different_names_never_look_alike():
    long = [f"a_very_long_start_of_it_{k}_and_a_very_long_end_of_it" for k in (1, 2)]
    names = ["beta1", "beta_1", "Sh", "S_h", "eps", "epsilon", "mu", *long]
    notation = Notation(names)
    for write in (notation.label, notation.latex):
        assert len(set(map(write, names))) == len(names)
    assert notation.label("mu") == "$μ$"
