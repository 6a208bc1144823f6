"""The times and periods of surveillance data, and what a fit says about them."""

import datetime
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats
from support import STRICT, cli, close, differences, spec, unwarned

import stdlang
from stdlang import _inputs
from stdlang.tables import dates

pytestmark = STRICT
STEADY = "param r = 50\ncompartment x = 0\nrecruit x : r\ncount cases = r"
RISING = "param r = 1\ncompartment x = 0\nrecruit x : r\ncount cases = 2 * r * t"
DECAY = "param k = 0.02\ncompartment x = 1000\nflow x -> : k * x"
NEW_YEAR = {"origin": "2021-01-01"}
MONTHS = [(0, 31), (31, 59), (59, 90)]  # in days from the start of 2021
QUARTERS = [(0, 90), (90, 181), (181, 273)]
ISO_WEEKS = [(353, 360), (360, 367), (367, 374)]  # weeks 51 and 52 of 2021, and the next, from Monday 20 December
CDC_WEEKS = [(352, 359), (359, 366), (366, 373)]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.csv"):
        (tmp_path / name).write_text(text.replace(" | ", "\n"), encoding="utf-8")
        return tmp_path / name

    return save


def fitted(model, data, name="r", **options):
    return model.fit(data, [name], starts=1, **options)


def assert_covers(times, periods, **options):
    """With a rate of 2t, the count from a to b is b² - a². At that mean the likelihood is highest, and is known."""
    counts = [b * b - a * a for a, b in periods]
    data = times(counts) if callable(times) else {**times, "cases": counts}
    density = spec("time days", RISING).likelihood(data, "r", "poisson", table={**NEW_YEAR, **options})
    close(density.log_likelihood([1.0]), stats.poisson.logpmf(counts, counts).sum(), 1e-8)


@pytest.mark.parametrize(
    ("title", "labels", "periods"),
    [
        *(
            ("quarter", [form.format(k) for k in (1, 2, 3)], QUARTERS)
            for form in ("2021Q{}", "Q{} 2021", "2021-q{}", "Q{}/2021", "{}Q21", "2021 Quarter {}", "2021{}", "2021-{}")
        ),
        ("period", ["Jan-Mar 2021", "Apr–Jun 2021", "July to September 2021"], QUARTERS),
        *(
            ("month", [form.format(k) for k in (1, 2, 3)], MONTHS)
            for form in ("2021-0{}", "2021/0{}", "2021M0{}", "2021m{}", "20210{}", "0{}/2021", "2021-0{}-01")
        ),
        ("when", ["Jan 2021", "February 2021", "Mar-21"], MONTHS),
        ("date", ["2021-01-31", "2021-02-28", "2021-03-31"], MONTHS),
        ("date", ["2021-03-31", "2021-06-30", "2021-09-30"], QUARTERS),
        ("date", [202111, 202112, 202201], [(304, 334), (334, 365), (365, 396)]),
        ("week", ["2021-W51", "2021W52", "Week 1, 2022"], ISO_WEEKS),
        ("year_week", ["2021-51", "2021-52", "2022-01"], ISO_WEEKS),
        ("epiweek", [202151, 202152, 202201], ISO_WEEKS),
        ("MMWR week", [202151, 202152, 202201], CDC_WEEKS),
        ("Week ending", ["2021-12-25", "2022-01-01", "2022-01-08"], CDC_WEEKS),
        ("week_start", ["2021-12-20", "2021-12-27", "2022-01-03"], ISO_WEEKS),
        ("date", [20210131, 20210201, 20210202], [(29, 30), (30, 31), (31, 32)]),
        ("month", ["2021-02", "2021-01", "2021-02"], [MONTHS[1], MONTHS[0], MONTHS[1]]),
        ("period", ["2021Q1", "2021-02", "2021-01-05 to 2021-02-04"], [(0, 90), (31, 59), (4, 35)]),
    ],
)
def test_a_row_counts_the_period_that_it_names(saved, title, labels, periods):
    def as_file(counts):
        return saved("\n".join([f"{title},cases", *(f'"{a}",{b}' for a, b in zip(labels, counts, strict=True))]))

    assert_covers({title: labels}, periods)
    assert_covers(as_file, periods)


@pytest.mark.parametrize(
    ("columns", "periods"),
    [
        ({"year": [2021, 2021, 2022], "week": [51, 52, 1]}, ISO_WEEKS),
        ({"MMWR Week": [51, 52, 1], "MMWR Year": [2021, 2021, 2022]}, CDC_WEEKS),
        ({"Year": [2021, None, None], "Month": ["Jan", "Feb", "March"]}, MONTHS),
        ({"year": [2021] * 3, "month": [1, 2, 3]}, MONTHS),
        ({"year": [2021] * 3, "quarter": ["Q1", "Q2", "Q3"]}, QUARTERS),
        ({"year": [2021] * 3, "qtr": [1, 2, 3]}, QUARTERS),
        ({"year": [2021] * 3, "month": ["2021-01", "2021-02", "2021-03"]}, MONTHS),
        ({"year": [2021] * 3, "month": [1, 2, 2], "day": [31, 1, 2]}, [(29, 30), (30, 31), (31, 32)]),
        ({"year": ["2,021"] * 3, "month": ["1.0E+00", "2.0", "03"]}, MONTHS),
        ({"year": [2022, 2023, 2024]}, [(0, 365), (365, 730), (730, 1095)]),
    ],
)
def test_a_time_in_several_columns(columns, periods):
    assert_covers(columns, periods)


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (pd.period_range("2021-01", periods=3, freq="M"), MONTHS),
        (pd.period_range("2021-01", periods=3, freq="Q"), QUARTERS),
        (pd.period_range("2021-12-20", periods=3, freq="W"), ISO_WEEKS),
        (pd.period_range("2021", periods=2, freq="Y"), [(0, 365), (365, 730)]),
        (pd.period_range("2021-01-02", periods=2, freq="D"), [(1, 2), (2, 3)]),
        (pd.date_range("2021-01-01", periods=3, freq="MS"), MONTHS),
        (pd.Index([202151, 202152, 202201], name="epiweek"), ISO_WEEKS),
        (pd.MultiIndex.from_tuples([(2021, 51), (2021, 52), (2022, 1)], names=["year", "week"]), ISO_WEEKS),
    ],
)
def test_the_periods_of_a_frame(index, periods):
    assert_covers(lambda counts: pd.DataFrame({"cases": counts}, index), periods)
    assert_covers(lambda counts: pd.DataFrame({"cases": counts}, index).reset_index(), periods)


@pytest.mark.parametrize("days", [(1, 1, 1), (31, 28, 31)])
def test_months_in_a_workbook(tmp_path, days):
    def as_workbook(counts):
        book = openpyxl.Workbook()
        book.active.append(["month", "cases"])
        for month, (day, count) in enumerate(zip(days, counts, strict=True), 1):
            book.active.append([datetime.date(2021, month, day), count])
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    assert_covers(as_workbook, MONTHS)


def test_the_weeks_of_both_systems():
    for year in range(1990, 2040):
        assert dates.numbered(year, "week", 1, "iso").start == datetime.datetime.fromisocalendar(year, 1, 1)
        sunday = dates.numbered(year, "week", 1, "cdc").start
        days = [sunday + datetime.timedelta(k) for k in range(-7, 7)]
        assert sunday.isoweekday() == 7 and 4 <= sum(day.year == year for day in days) < 11


def test_week_53_names_the_option_for_the_other_weeks(saved):
    model, data = spec("time days", STEADY), saved("week,cases | 2014-W52,700 | 2014-W53,700 | 2015-W01,700")
    with pytest.raises(stdlang.SpecError, match='row 3.*weeks="cdc"'):
        fitted(model, data)
    fit = fitted(model, data, table={"weeks": "cdc"})
    close(fit.params["r"], 100)
    assert "2014-12-21 to 2014-12-27" in str(fit.notes) and "ISO" not in str(fit.notes)
    with pytest.warns(stdlang.StdlangWarning, match="no week 53 of 2015.*cdc"):
        fit = fitted(model, saved("week,cases | 2015-W51,700 | 2015-W52,700 | 2016-W01,700"), table={"gaps": "missing"})
    assert "taken as ISO weeks" in str(fit.notes)


def test_quarters_share_their_calendar_with_an_input(saved, tmp_path):
    saved("quarter,u | 2020Q2,1 | 2020Q3,1 | 2020Q4,1 | 2021Q1,2 | 2021Q2,2", "u.csv")
    data = saved("quarter,cases | 2020Q3,100 | 2020Q4,100 | 2021Q1,200 | 2021Q2,200")
    for unit, rate, tolerance in (("quarters", 100, 1e-7), ("months", 100 / 3, 1e-7), ("years", 400, 1e-2)):
        lines = f'time {unit}\ninput u = steps("u.csv")\nparam r = 300\ncompartment x = 0\nrecruit x : r'
        close(fitted(spec(lines, "count cases = r * u", folder=tmp_path), data).params["r"], rate, tolerance)


def test_plain_years_have_two_readings():
    model, data = spec("time years", STEADY, "output y = cases * t"), {"year": [2010, 2011], "y": [2010, 2011]}
    fit = fitted(model, data)
    close([fit.params["r"], fit.run.t[0]], [1, 2009])
    assert (
        "the row for 2010 covers t = 2009 to 2010. For the period starting there, give --table period=starting"
        in str(fit.notes)
    )
    fit = fitted(model, {**data, "y": [2011, 2012]}, table={"period": "starting"})
    close([fit.params["r"], fit.run.t[0]], [1, 2010])
    assert_covers({"date": ["2021-01-04", "2021-01-11"]}, [(3, 10), (10, 17)], period="starting")


@pytest.mark.parametrize(("moment", "share"), [({}, 0), ({"moment": "middle"}, 0.5), ({"moment": "end"}, 1)])
def test_a_state_in_a_labelled_row(moment, share):
    data = {"month": ["2021-01", "2021-02", "2021-03"], "x": 100 * (np.arange(3) + share)}
    close(fitted(spec("time months", STEADY), data, table=moment).params["r"], 100)


def test_between_only_chooses_rows():
    fit = fitted(spec(STEADY), {"t": [1, 2, 3, 5, 7], "cases": [100, 100, 100, 200, 200]}, between=(3, 7))
    close([fit.params["r"], fit.run.t[0]], [100, 0])
    t = np.array([0, 100, 200, 250, 300])
    x = 1000 * np.exp(-0.01 * t)
    for data, between in (
        ({"t": t, "x": x}, (200, 300)),
        ({"t": t[2:], "x": x[2:]}, None),
        ({"year": t + 1700, "x": x}, (1900, 2000)),
    ):
        close(fitted(spec(DECAY), data, "k", between=between).params["k"], 0.01, 1e-6)
    late = {"day": [2000, 2010], "x": [200_000, 201_000]}
    close(fitted(spec("time days", STEADY), late).params["r"], 100)


def test_the_weeks_of_a_study_are_not_those_of_a_year():
    model, weeks = spec("time weeks", STEADY), np.array([52, 53, 54, 55])
    close(fitted(model, {"week": weeks, "year": [2021, 2022, 2022, 2022], "x": 100 * weeks}).params["r"], 100)
    with pytest.warns(stdlang.StdlangWarning, match="add a column 'year'"):
        model.likelihood({"week": [51, 52, 1], "x": [1, 2, 3]}, "r")


def test_between_takes_dates(saved):
    model = saved("time months\n" + STEADY, "m.std")
    data = saved("month,cases | 2021-03,7 | 2021-04,100 | 2021-05,100 | 2021-06,100 | 2021-07,7")
    for between in ("2021Q2..2021Q2", "2021-04-01..2021-06-30", "1..2021-06"):
        found = json.loads(cli("fit", model, data, "--free", "r", "--between", between, "--json").out)
        close(found["params"]["r"], 100)
        assert found["notes"][0].startswith("3 observations; the run starts at t = 0")
    close(fitted(stdlang.load(model), data, between=(datetime.date(2021, 4, 1), "2021-05")).params["r"], 100)


@pytest.mark.parametrize("more", ["", "\nflow x -> : 0 * (x > 1e9)"])
def test_each_column_has_its_own_periods(more):
    """The second model has no exact derivatives. The event changes a parameter that the output reads."""
    model = spec(RISING, "param N = 10\nat 2.2 : N = 20\noutput rate = cases^2 / N" + more)
    nan = np.nan
    data = pd.DataFrame(
        {
            "t": [1, 2, 2.5, 3, 4, 3],
            "cases": [1, 3, nan, 5, 7, 5],
            "rate": [nan, 4**2 / 10, nan, nan, 12**2 / 20, nan],
            "x": [nan, nan, 2.5, nan, nan, nan],
        }
    ).sample(frac=1, random_state=0)
    density = model.likelihood(data, ["r"], rtol=1e-12)
    close(density.log_likelihood([1, 1, 1, 1]), 8 * stats.norm.logpdf(0))
    point = [1.3, 1, 2, 3]
    close(density.gradient(point), differences(density.log_likelihood, point), 1e-5)
    with unwarned():
        panels = fitted(model, data).plot().axes
    close(panels[0].lines[1].get_ydata(), [1, 1, 3, 3, 5, 5, nan, 5, 5, 7, 7], 1e-6)
    close(panels[2].lines[1].get_ydata(), [1.6, 1.6, 7.2, 7.2], 1e-6)


@pytest.mark.parametrize(
    ("rows", "gap"),
    [
        ("t,cases | 1,100 | 2,100 | 3,100 | 5,100 | 6,100 | 7,100", "t = 3 to 4"),
        ("t,cases | 1,100 | 3,100 | 4,100 | 5,100", "t = 1 to 2"),
        ("t,cases | 1,100 | 2,100 | 3,NA | 4,100", "t = 2 to 3"),
        ("t,cases,x | 1,100, | 2,100, | 3,,300 | 4,100,", "t = 2 to 3"),
        ("t,cases,x | 1,100, | 2,100, | 2.5,,250 | 3,100, | 6,100,", "t = 3 to 5"),
        ("date,cases | 2021-01-02,100 | 2021-01-03,100 | 2021-01-04,100 | 2021-01-06,100", "2021-01-04"),
        ("month,cases | 2021-01,3100 | 2021-03,3100", "2021-02-01 to 2021-02-28"),
    ],
)
def test_a_gap_is_named_and_left_out(saved, rows, gap):
    model = spec("time days", STEADY)
    with pytest.warns(stdlang.StdlangWarning, match=f"no count covers {gap},"):
        close(fitted(model, saved(rows)).params["r"], 100)
    close(fitted(model, saved(rows), table={"gaps": "missing"}).params["r"], 100)


def test_counts_that_include_a_gap():
    data = {"t": [1, 2, 3, 5, 6], "cases": [100, 100, 100, 200, 100]}
    close(fitted(spec(STEADY), data, table={"gaps": "merged"}).params["r"], 100)
    assert_covers({"month": ["2021-01", "2021-03"]}, [(0, 31), (31, 90)], gaps="merged")
    with pytest.warns(stdlang.StdlangWarning, match="unevenly spaced.*t = 2 to 4"):
        close(fitted(spec(STEADY), {"t": [1, 2, 4, 5, 8], "cases": [100, 100, 200, 100, 300]}).params["r"], 100)


def test_a_start_inside_a_period_leaves_its_count_out():
    fit = fitted(
        spec("time months", STEADY), {"month": ["2021-01", "2021-02", "2021-03"], "cases": [100] * 3}, start=0.5
    )
    close(fit.params["r"], 100)
    assert "'cases' at 2021-01 covers time before the start" in str(fit.notes)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("year,cases | 2010/11,1 | 2011/12,1", "does not start in January"),
        ("date,cases | 20210227,1 | 20210228,1 | 20210229,1", "row 4.*not a date"),
        ("year,month,cases | 2021,12,1 | 2021,13,1", "row 3.*not a date"),
        ("year,week,cases | 2021,1,1 | 2021,,1 | 2021,3,1", "row 3: the time is missing"),
        ("month,cases | 2021-01,1 | 2021-02-03,1", "row 3.*every row"),
    ],
)
def test_a_time_that_cannot_be_read(saved, rows, said):
    with pytest.raises(stdlang.SpecError, match=said):
        fitted(spec("time days", STEADY), saved(rows))


@pytest.mark.parametrize(
    ("times", "said"), [({"date": [202101, 202102]}, "may be a week"), ({"week": [1, 2]}, "read as days")]
)
def test_a_doubtful_reading_is_told(times, said):
    with pytest.warns(stdlang.StdlangWarning, match=said):
        spec("time days", STEADY).likelihood({**times, "cases": [1, 2]}, "r")


@pytest.mark.parametrize("profile", [False, True])
@pytest.mark.parametrize("free", [["T"], ["idle"], ["T", "idle"]])
def test_a_flat_likelihood_gives_only_our_own_messages(free, profile):
    model = spec("param T = 2003\nparam idle = 1\ncompartment x = 0\nx' = 1 if t < T else 0\noutput y = idle")
    data = {"year": range(2000, 2011, 2), "x": [0.01, 1.99, 4.01, 5.99, 6.31, 6.29]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(data, free, profile=profile)
    assert all(warning.category is stdlang.StdlangWarning for warning in caught)
    assert "again" not in str(fit.warnings) and ("nothing about idle" in str(fit.warnings)) == ("idle" in free)
    if "T" in free:
        assert "2006.3 2006.28 to 2006.32" in repr(fit)


def test_months_with_more_gaps_than_neighbours():
    times = {"date": [f"2021-0{month}-01" for month in (1, 2, 4, 6, 8)]}
    periods = [(0, 31), (31, 59), (90, 120), (151, 181), (212, 243)]
    assert_covers(times, periods, gaps="missing")
    with pytest.warns(stdlang.StdlangWarning, match="no count covers 2021-03-01 to 2021-03-31"):
        assert_covers(times, periods)


def test_days_with_more_gaps_than_neighbours():
    times = {"t": [7, 14, 28, 42, 56]}
    assert_covers(times, [(end - 7, end) for end in times["t"]], gaps="missing")
    with pytest.warns(stdlang.StdlangWarning, match="unevenly spaced"):
        assert_covers(times, [(0, 7), (7, 14), (14, 28), (28, 42), (42, 56)])


@pytest.mark.parametrize(
    "labels",
    [
        ["2021-01-01", "2021-02-01", "2021-03-01"],
        ["2021-01-31", "2021-02-28", "2021-03-31"],
        ["2021-01", "2021-02", "2021-03"],
    ],
)
def test_a_dated_survey_moves_no_count(labels):
    counts = [3 * (b * b - a * a) for a, b in MONTHS]
    data = {"date": [*labels, "2021-02-17"], "cases": [*counts, None], "x": [None, None, None, 3 * 47]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stdlang.StdlangWarning)
        fit = fitted(spec("time days", RISING), data, likelihood="poisson", table=NEW_YEAR)
    close(fit.params["r"], 3, 1e-5)


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        ({"Year of diagnosis": [2021] * 3, "Quarter of diagnosis": [1, 2, 3]}, QUARTERS),
        ({"Year of diagnosis": [2021] * 3, "Quarter": ["Q1", "Q2", "Q3"]}, QUARTERS),
        ({"OnsetYear": [2021] * 3, "OnsetMonth": ["Jan", "Feb", "Mar"]}, MONTHS),
        ({"Current MMWR Year": [2021, 2021, 2022], "MMWR WEEK": [51, 52, 1]}, CDC_WEEKS),
        ({"WeekEndingDate": ["2021-12-25", "2022-01-01", "2022-01-08"]}, CDC_WEEKS),
        ({"fortnight ending": ["2021-01-14", "2021-01-28"]}, [(0, 14), (14, 28)]),
        ({"4 weeks ending": ["2021-01-28", "2021-02-25"]}, [(0, 28), (28, 56)]),
        ({"quarter ending": ["Mar 2021", "Jun 2021", "Sep 2021"]}, QUARTERS),
        ({"quarter ending": ["2021-03-01", "2021-06-01", "2021-09-01"]}, QUARTERS),
        ({"Quarter": ["Mar-21", "Jun-21", "Sep-21"]}, QUARTERS),
        ({"Quarter": ["Jan-21", "Apr-21", "Jul-21"]}, QUARTERS),
        ({"year ending": ["Mar 2022", "Mar 2023"]}, [(90, 455), (455, 820)]),
        ({"quarter": [2021.1, 2021.2, 2021.3]}, QUARTERS),
        ({"month": ["01.2021", "02.2021", "03.2021"]}, MONTHS),
        ({"month": [2021.09, 2021.10, 2021.11]}, [(243, 273), (273, 304), (304, 334)]),
        ({"week": [2021.49, 2021.50, 2021.51]}, [(339, 346), (346, 353), (353, 360)]),
        ({"period": [2021, "2022Q1", "2022Q2"]}, [(0, 365), (365, 455), (455, 546)]),
    ],
)
def test_headings_that_tell_the_period(times, periods):
    assert_covers(times, periods)


def test_decimal_years_under_the_heading_quarter_stay_so():
    data = {"quarter": [2020.25, 2020.5, 2020.75], "cases": [100] * 3}
    with pytest.warns(stdlang.StdlangWarning, match="was read as years"):
        close(fitted(spec("time years", STEADY), data, likelihood="poisson").params["r"], 400, 1e-5)


@pytest.mark.parametrize("unit", ["years", "days"])
@pytest.mark.parametrize(
    ("between", "rows"), [((2020, 2021), 8), (("2020", "2021"), 8), (("2020Q2", 2021), 7), ((2021, 2021), 4)]
)
def test_a_bare_year_chooses_the_whole_year(unit, between, rows):
    data = {"quarter": [f"{year}Q{k}" for year in range(2019, 2023) for k in (1, 2, 3, 4)], "cases": [100] * 16}
    seen = _inputs.observed(spec(f"time {unit}", STEADY)._model, data, None, None, None, between)
    assert len(seen.columns[0].values) == rows


def test_a_series_has_its_times_in_its_index():
    series = pd.Series([310, 280, 310], pd.date_range("2021-01-01", periods=3, freq="MS"), name="cases")
    close(fitted(spec("time days", STEADY), series, likelihood="poisson").params["r"], 10, 1e-5)


def test_a_merged_count_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["quarter", "cases"], ["2021Q1", 100], ["2021Q2", 200], ["2021Q3"], ["2021Q4", 100]):
        book.active.append(row)
    book.active.merge_cells("B3:B4")
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(stdlang.SpecError, match="cell B3 .* is merged"):
        fitted(spec("time years", STEADY), tmp_path / "data.xlsx")


@pytest.mark.parametrize("years", [["2016/17", "2017/18"], ["2016-2017", "2017-2018"]])
def test_any_split_year_gets_the_hint(years):
    with pytest.raises(stdlang.SpecError, match="does not start in January"):
        fitted(spec("time years", STEADY), {"year": years, "cases": [1, 2]})
