import pytest

from uqpipe._tables.units import TimeUnit, remarked_unit, time_unit

SPELLINGS = {
    ("day", -1): "1/day; day^-1; d⁻¹; Day−1; day$^{-1}$; days^(-1); /d; daily; pro Tag; día⁻¹; h⁻¹ day⁻¹; "
    "(person day)^-1; 1/(mosquito*day); mL/cell/day; day<sup>-1</sup>; day**-1; per person per day",
    ("week", -1): "per week; wk-1; Weekly; par semaine; bites/week",
    ("month", -1): "people per month; mo⁻¹",
    ("year", -1): "1/yr; per annum; p.a.; per 100 person-years; y^-1; % per year; por año; par an",
    ("hour", -1): "/h; hr^-1",
    ("second", -1): "1/s",
    ("year", 1): "years; Jahre; person-years; in years",
    ("day", 1): "d; Days; days per infection; time (days)",
    ("day", -2): "1/day^2; day⁻²; per day per day",
}


@pytest.mark.parametrize(("wanted", "texts"), SPELLINGS.items())
def test_units_of_time_are_read_as_papers_write_them(wanted, texts):
    found = {text: time_unit(text) for text in texts.split("; ")}
    assert found == dict.fromkeys(found, TimeUnit(*wanted))


def test_a_period_counts():
    assert time_unit("per 2 weeks") == TimeUnit("week", -1, 2)
    assert time_unit("10 days").days == 10


@pytest.mark.parametrize(
    "text", ["", "-", "N/A", "people", "hours/day", "days per year", "day/day", "human lifetimes", "m", "S"]
)
def test_other_units_have_no_time(text):
    assert time_unit(text) is None


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Value (per day)", "per day"),
        ("Range [1/yr]", "1/yr"),
        ("Value (day⁻¹)", "day^(−1)"),
        ("life expectancy in years.", "in years"),
        ("death rate (a life of 70 years)", ""),
        ("death rate (1/70 years)", ""),
        ("births, from 20 per 1000 per year", ""),
        ("recovery rate (h)", ""),
        ("recovery (second stage)", ""),
        ("Value (min)", ""),
        ("vaccination (weekly data)", ""),
        ("relapse (within a year)", ""),
        ("mosquitoes per human", ""),
    ],
)
def test_a_remark_gives_a_unit_only_if_it_is_one(text, unit):
    assert remarked_unit(text) == unit
