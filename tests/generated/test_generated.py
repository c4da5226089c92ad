"""A few of the generated models. `survey.py` runs any number."""

import pytest
import survey
from compartments import generate
from independent import Independent


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 9, 10, 19, 27, 43, 52, 302, 456, 574, 2068, 2499, 4513])
def test_a_generated_model_is_right_in_every_writing_and_unit(seed):
    verdict = survey.judge(seed)
    assert (verdict.wrong, verdict.failed, verdict.false) == ([], [], [])
    assert set(verdict.unchecked) <= {"rest"}


def test_the_survey_sees_a_small_error(monkeypatch):
    outputs = Independent.outputs
    monkeypatch.setattr(
        Independent, "outputs", lambda self: (x := outputs(self)) | {"cases": 1.002 * x["cases"]}
    )
    assert [text.split()[0] for text in survey.judge(0).wrong] == ["cases", "cases"]


def test_the_models_are_of_every_kind():
    kinds = {pair for seed in range(200) for pair in generate(seed).traits.items()}
    assert {("demography", kind) for kind in ("closed", "open", "growing", "draining")} <= kinds
    assert {("incidence", kind) for kind in ("mass", "standard", "saturating", "power")} <= kinds
    assert generate(7).text("a") == generate(7).text("a") != generate(7).text("b")
