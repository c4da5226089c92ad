"""`Model.evaluate`: a row in, a row out."""

import numpy as np
import pandas as pd
import pytest

import uqpipe


def test_rows_keep_their_index_and_missing_columns_take_the_baseline():
    frame = pd.DataFrame({"x1": [0.5, 1.0], "x2": [1.0, 2.0], "x3": [2.0, 0.0]}, index=["p", "q"])
    found = uqpipe.load_model("ishigami").evaluate(frame)
    assert found.index.tolist() == ["p", "q"]
    np.testing.assert_allclose(found["y"], frame.eval("sin(x1) + 7*sin(x2)**2 + 0.1*x3**4*sin(x1)"))


def test_a_series_has_a_column_for_each_time():
    found = uqpipe.load_model("sir").evaluate({"I0": 5}, outputs=["prevalence", "R0"])
    assert found.columns[[0, 1, -2, -1]].tolist() == [
        "prevalence[0]",
        "prevalence[5]",
        "prevalence[365]",
        "R0",
    ]
    assert found.iloc[0, 0] == pytest.approx(0.005)


def test_no_columns_give_the_baseline():
    assert uqpipe.load_model("malaria-bednets").evaluate({}, "R0")["R0"][0] == pytest.approx(3.764296065)


def test_a_function_keeps_its_defaults():
    model = uqpipe.load_model(lambda a, b=10: {"total": a + b})
    assert model.evaluate({"a": [1, 2]})["total"].tolist() == [11, 12]
    assert model.evaluate({"a": [1, 2], "b": [0.5, 0.5]})["total"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ({"bta": [1]}, {}, 'Did you mean "beta"'),
        ({"beta": ["high"]}, {}, "other than numbers"),
        ({"beta": [1, np.nan]}, {}, '"beta" is nan in row 2'),
        ({"beta": []}, {}, "no rows"),
        ({"beta": [1]}, {"rtol": 1}, "rtol"),
        ({"beta": [1]}, {"outputs": ["case"]}, 'Did you mean "cases"'),
    ],
)
def test_bad_input_is_refused(frame, options, message):
    with pytest.raises(uqpipe.InputError, match=message):
        uqpipe.load_model("sir").evaluate(frame, **options)
