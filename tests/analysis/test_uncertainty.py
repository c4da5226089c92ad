import numpy as np

from uqpipe._analysis.uncertainty import quantiles


def test_quantiles_leave_out_the_failures_of_each_case_and_time():
    values = np.random.default_rng(0).lognormal(size=(37, 3, 2))
    values[::4, 1], values[:, 2, 1] = np.nan, np.nan
    found = quantiles(values)
    assert list(found) == ["q025", "q25", "median", "q75", "q975"]
    expected = np.nanquantile(values[:, :2], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    np.testing.assert_allclose([column[:2] for column in found.values()], expected, rtol=1e-14)
    assert np.isnan(found["median"][2]).tolist() == [False, True]
    assert np.isnan(quantiles(values[:0])["median"]).all()
