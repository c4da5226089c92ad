import re

import pandas as pd
import pytest

import uqpipe
from uqpipe import InputError

B = {"b": (3, 1, 9)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("param_id,baseValue,minValue,maxValue\nb,3,1,9", B),
        ("Parameter,Value,Range used in the LHS\nb,3,1–9", B),
        ("Parameter,Value,Prior range\nb,3,1–9", B),
        ('"best","min","max"\n"b",3,1,9', B),
        ("Parameter,Value,Range,\n,,Low,High\nb,3,1,9", B),
        ("Parameter,Value,Value (low),Value (high)\nb,3,1,9", B),
        ("Parameters, values and ranges\nParameter,Value,Range\nb,3,1-9", B),
        (",b,c\nvalue,3,1\nmin,1,0\nmax,9,2", B | {"c": (1, 0, 2)}),
        ("b,mu_h,N\n3,0.1,70", {"b": 3, "mu_h": 0.1, "N": 70}),
        ("Symbol,Value,,Symbol,Value\na,1,,c,3\nb,2,,,", {"a": 1, "b": 2, "c": 3}),
        ("name,value,low,high,Sampled from\nb,3,1,9,log-uniform", {"b": (3, 1, 9, "loguniform")}),
        (
            "name,value,low,high,scale\nb,3,1,9,log10\nc,1,0,2,lin",
            {"b": (3, 1, 9, "loguniform"), "c": (1, 0, 2)},
        ),
        ("name,value,low,high,log\nb,3,1,9,yes\nc,1,0,2,no", {"b": (3, 1, 9, "loguniform"), "c": (1, 0, 2)}),
        ("name,value,low,high,integer\nb,3,1,9,1\nc,1,0,2,0", {"b": (3, 1, 9, "integer"), "c": (1, 0, 2)}),
        ("name,value,low,high,dist,integer\nb,3,1,9,uniform,yes", {"b": (3, 1, 9, "integer")}),
        ("name,value,description\nb,3,con(cid:5)ict rate", {"b": 3}),
        ("name,value,low,high,type\nb,3,1,9,integer\nc,1,,,real", {"b": (3, 1, 9, "integer"), "c": 1}),
        ("name,value,dist,p1,p2\nb,3,unif,1,9\nc,0.2,beta,2,8", B | {"c": (0.2, "beta(alpha=2, beta=8)")}),
        ("name,value,dist,shape,rate\nb,3,gamma,6,2", {"b": (3, "gamma(shape=6, rate=2)")}),
        ("name,mean,SE,dist\nb,3,1,normal", {"b": (3, "normal(mean=3, sd=1)")}),
        ("name,Mean (SD),dist\nb,3 (1),normal", {"b": (3, "normal(mean=3, sd=1)")}),
        ('name,"Prior (mean, sd)"\nb,"Normal(3, 1)"', {"b": (3, "normal(mean=3, sd=1)")}),
        ("name\tValue or prior\nb\tU(1, 9)\nc\t2", {"b": (5, 1, 9), "c": 2}),
        ("name\tValue [Refs]\nb\t3 [1, 9]", {"b": 3}),
        ("Parameter,Symbol,Value\nBiting rate,a,1\nRadius,–,2", {"a": 1, "Radius": 2}),
        ("Name,Value,Source\npar,2010,Assumed", {"par": 2010}),
        ("Reference,Name,Value\nAssumed,par,1\nAssumed,factor,2", {"par": 1, "factor": 2}),
    ],
)
def test_columns_are_known_by_their_headers_and_cells(read, meant, text, expected):
    ranges = read(text)
    assert (meant(ranges), ranges.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("name,value,lower_95,upper_95\nb,3,1,9", B, "confidence interval of b is taken as the whole range"),
        ("name,2.5%,50%,97.5%\nb,1,3,9", B, "confidence interval of b"),
        ("name,Estimate (95% CrI)\nb,3 (1 to 9)", B, "confidence interval of b"),
        ("name,value,low,high,is_fixed\nb,3,1,9,no\nc,1,0,2,yes", B | {"c": 1}, "bounds of c are not used"),
        ("name,value,low,high,estimate\nb,3,1,9,1\nc,1,0,2,0", B | {"c": 1}, "bounds of c are not used"),
        ("name,low,high,estimate\nb,0,2,1", {"b": (1, 0, 2)}, "holds only 0 and 1.*--columns varied=4"),
        ("name,value,low,high,OWSA\nb,3,1,9,N", B, '"OWSA" holds flags but is not used.*varied=5'),
        ("name,value,low,high,notes\nb,3,1,9,held fixed", B, '"notes" holds flags.*fixed=5'),
        ("name,value,low,high,notes\nb,3,1,9,on a log scale", B, '"notes" holds scales'),
        ("name,value,low,high,source\nb,3,1,9,log-uniform in [2]", B, 'though its row says "log-uniform"'),
        ("name,value,low,high,95% CI\nb,3,1,9,2-4", B, '"95% CI" holds numbers.*--columns range=5'),
        ("name,value,notes\na,1,ok\nb,2,ok\nc,3,0.5", {"a": 1, "b": 2, "c": 3}, '"notes" holds numbers'),
        ("name,low,high,Reference\nb,1,9,2.5", {"b": (5, 1, 9)}, "holds numbers but is read as the source"),
        ("name,value,se\nb,3,1", {"b": 3}, "an sd that its distribution, fixed, does not use"),
        (
            "name,value,low,high,dist,integer\nb,3,1,9,pert,yes",
            {"b": (3, 1, 9, "pert")},
            "marked as an integer",
        ),
        (
            "name,mean,sd,95% CI,dist\nb,3,1,2-4,normal",
            {"b": (3, "normal(mean=3, sd=1)")},
            "interval of b is not used",
        ),
        ("name,Kenya\nb,3", {"b": 3}, '"Kenya" is read as the baseline'),
        ("b;3,5\nc;1", {"b": 3.5, "c": 1}, "no header.*--columns parameter=1,baseline=2"),
        ("name,Value (thousands)\nb,3", {"b": 3}, 'has a scale in its header, "thousands"'),
        ("name,Value (per 100 person-years)\nb,3", {"b": 3}, "has a scale in its header"),
        ("name,value,unit\nb,3,per 1000", {"b": 3}, 'b has a scale in its unit, "per 1000"'),
        ("name,value,description\nb,3,coverage (%)", {"b": 3}, "b has a scale in its unit"),
        ("c,0.5\nname,value\nb,3", {"b": 3}, ':1: the row "c" has numbers but stands above the header'),
        ("name,age,value\nb,0-4,1\nb,65+,2", {"b_0_4": 1, "b_65_plus": 2}, '"age" is added to them'),
        ("name,Prior range,Median (5th-95th)\nb,1-9,3 (2-4)", B, "interval beside the value of b"),
    ],
)
def test_nothing_that_may_change_the_meaning_passes_in_silence(read, meant, text, expected, warning):
    ranges = read(text)
    assert meant(ranges) == expected
    assert re.search(warning, " ".join(ranges.warnings))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,Kenya,Uganda\nb,3,4",
            '"Kenya" and the column "Uganda" could each give the baseline.*baseline=2',
        ),
        ("name,Low season,High season\na,1,\nb,2,\nc,3,4", "may be bounds or two scenarios"),
        ("name,value,source\nb,1,Smith\nb,2,Jones", "b has two different rows"),
        ("name,low,high,scale\nb,-3,1,log10", "cannot start at -3"),
        ("name,value,low,high,dist\nb,3,1,9,gamma", "may be its limits or a confidence interval"),
        ("x\n" * 120 + "name,value\nb,1", "within the limit of 100 rows"),
        ("name,value\n" + "b" * 201 + ",1", "limit of 200 characters"),
        ("{\\rtf1 name,value\\\nb,1}", r"rich text \(RTF\)"),
    ],
)
def test_a_refusal_names_its_own_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Zeichen,Est,A,B\nb,3,1,9", "parameter=Zeichen,baseline=Est,low=3,high=4"),
        ("Zeichen,Est,A,B\nb,3,1,9", {"parameter": "zeichen", "baseline": 2, "low": "A", "high": 4}),
        ('name,"Ours, 2020",low,high\nb,3,1,9', "baseline=Ours, 2020"),
        ("b,3,1,9", "parameter=1,baseline=2,low=3,high=4"),
        ("9 1 b 3", "high=1,low=2,parameter=3,baseline=4"),
        ("Sign Our guess Span\nb 3 1 to 9", "parameter=Sign,baseline=Our guess,range=Span"),
        ("name,value,low,high,type\nb,3,1,9,uniform", "distribution=5"),
    ],
)
def test_the_user_can_say_what_the_columns_hold(read, meant, text, columns):
    ranges = read(text, columns)
    assert (meant(ranges), ranges.warnings) == (B, ())


def test_a_column_can_be_switched_off(read, meant):
    assert meant(read("name,value,low,high,scale\nb,3,1,9,log", "scale=")) == B


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("basline=2", 'Did you mean "baseline"'),
        ("baseline", "Write it like parameter=Symbol"),
        ("baseline=2,baseline=3", "gives baseline twice"),
        ("baseline=0", "a position from 1"),
        ("baseline=7", 'the column 7 is not there.*2 "Kenya"'),
        ("baseline=Kenia", 'Kenia. is not there.*Did you mean "Kenya"'),
        ("baseline=2,low=2", "two meanings"),
        (["baseline"], "Give a dict"),
    ],
)
def test_bad_columns_are_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        read("name,Kenya,Uganda\nb,3,4", columns)


@pytest.mark.parametrize("text", ["b,3,1,9\nc,2,0,5", "b 3 1 9\nc 2 0 5", "b\t3\t1\t9\nc\t2\t0\t5"])
def test_the_option_in_a_refusal_can_be_copied(read, meant, text):
    with pytest.raises(InputError, match='line 1: 1="b"  2="3"  3="1"  4="9"') as refusal:
        read(text)
    assert meant(read(text, str(refusal.value).rpartition("--columns ")[2])) == B | {"c": (2, 0, 5)}


def test_a_models_names_show_which_column_and_which_tables_are_its_own(read, meant):
    assert meant(read("Parameter,In the code,Value\nBiting rate,bite,3", names=["bite"])) == {"bite": 3}
    tables = "".join(f"|name|value|\n|-|-|\n|{name}|1|\n\n" for name in "abc")
    ranges = read(tables, names=["a", "c"])
    assert (meant(ranges), len(ranges.warnings)) == ({"a": 1, "c": 1}, 1)
    assert ":5: another table with numbers starts here" in ranges.warnings[0]


def test_load_ranges_takes_columns_and_issues_its_warnings(meant):
    frame = pd.DataFrame({"k": ["b"], "x": [3], "y": [9], "z": [1]})
    with pytest.warns(uqpipe.UqpipeWarning, match="bounds were swapped") as issued:
        ranges = uqpipe.load_ranges(frame, columns="parameter=k,baseline=x,low=y,high=z")
    assert meant(ranges) == B
    assert [(str(each.message), each.filename) for each in issued] == [(ranges.warnings[0], __file__)]
