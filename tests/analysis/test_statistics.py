"""The standards' statistics, on series whose exceedances are counted by hand."""

import numpy as np
import pandas as pd
import pytest
from invented_results import balanced, invent
from numpy.testing import assert_allclose
from sites import hpf, site

import sweep
from hpfkernel import InputError

WEEK = 1008


def series(fifth, first=100, minutes=10, nominal=230, start="2026-06-01", zone=None, **keys):
    """One node, with these percentages of order 5 and of the nominal voltage."""
    fifth, first = (np.reshape(a, (-1, 1, 1, 1)) / 100 for a in np.broadcast_arrays(fifth, first))
    voltage = nominal * first * (balanced({1: 1}, 5) + fifth * balanced({5: 1}, 5))
    times = pd.date_range(start, periods=len(voltage), freq=f"{minutes}min").values
    results = invent(voltage, nominal=nominal, axes={"time": times}, **keys)
    results["time"].attrs |= {"time_zone": "UTC", "local_zone": zone} if zone else {}
    return results


def with_peaks(count, peak, usual=0, length=WEEK):
    values = np.full(length, float(usual))
    values[np.random.default_rng(0).permutation(length)[:count]] = peak
    return values


def time_gaps(verdict):
    return [gap for gap in verdict.gaps if not gap.startswith("h_max")]


@pytest.mark.parametrize(("count", "value"), [(50, 3), (51, 7)])
@pytest.mark.parametrize("chunk", [None, 37])
def test_50_of_a_weeks_1008_values_may_pass_the_limit(count, value, chunk):
    results = series(with_peaks(count, 7, 3))
    results = results.chunk(time=chunk) if chunk else results
    verdict = results.hpf.check("en50160", over="time")
    assert (verdict.compliant, time_gaps(verdict)) == (count == 50, [])
    assert verdict.criteria.loc["h5", "value"] == pytest.approx(value)
    assert_allclose(results.hpf.margins("en50160", "time").sel(criterion="h5"), 6 - value)


def test_without_the_statistics_the_verdict_points_to_them():
    verdict = series(with_peaks(1, 7)).hpf.check()
    assert verdict.headline.endswith("--over time judges by weeks")
    assert "--over time applies that rule" in verdict.notes[0]


@pytest.mark.parametrize(
    ("nominal", "count", "percent", "breach"),
    [
        (230, 50, 86, None),
        (230, 51, 89, "undervoltage"),
        (230, 1, 84, "undervoltage@100"),
        (230, 1, 111, "overvoltage@100"),
        (11547, 10, 114, None),
        (11547, 11, 89, "undervoltage@99"),
        (11547, 1, 116, "overvoltage@100"),
    ],
)
def test_en_50160_has_further_rules_for_the_voltages_size(nominal, count, percent, breach):
    results = series(0, with_peaks(count, percent, 100), nominal=nominal)
    criteria = results.hpf.check("en50160", "time").criteria
    assert criteria.index[criteria["usage"] > 100].tolist() == ([breach] if breach else [])


def test_a_bad_week_is_not_diluted_and_the_last_days_count():
    fifth = np.zeros(3 * WEEK + 144)
    fifth[WEEK : WEEK + 51] = fifth[-51:] = 7
    verdict = series(fifth).isel(time=slice(None, None, -1)).hpf.check(over="time")
    assert verdict.cases["outcome"].values.tolist() == ["compliant", "breaching"] * 2
    assert verdict.cases["time"].dt.day.values.tolist() == [1, 8, 15, 16]
    assert "over time: of 4 weeks, 2 compliant, 2 breaching" in verdict.headline


@pytest.mark.parametrize(
    ("start", "length"), [("2026-03-22 23:00", 1002), ("2026-10-18 22:00", 1014)]
)
def test_a_week_follows_the_clocks_of_the_studys_zone(start, length):
    verdict = series(np.full(length, 7), start=start, zone="Europe/Zurich").hpf.check(over="time")
    assert (verdict.cases.sizes["time"], time_gaps(verdict)) == (1, [])
    assert " 00:00:00+0" in verdict.criteria.loc["h5", "case"]


@pytest.mark.parametrize(
    ("make", "gap"),
    [
        (lambda: series(np.ones(144)), "the values cover 1 days, too short for the week"),
        (lambda: series(np.ones(672), minutes=15), "15 min apart, too coarse for the 10-minute"),
        (
            lambda: series(np.ones(WEEK)).drop_isel(time=[5, 6, 9]),
            "no value for 3 of 1,008 intervals",
        ),
        (lambda: series(np.ones(19)).assign_coords(time=range(19)), "19 values, too few"),
    ],
)
def test_data_that_fall_short_of_the_rule_are_named(make, gap):
    (found,) = time_gaps(make().hpf.check(over="time"))
    assert gap in found


def test_finer_values_become_ten_minute_rms_means():
    results = series(np.tile([1, 7], WEEK), minutes=5).chunk(time=301)
    verdict = results.hpf.check(over="time")
    assert (verdict.compliant, time_gaps(verdict)) == (True, [])
    assert verdict.criteria.loc["h5", "value"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("peaks", "keys", "outcome"),
    [
        (0, {"status": with_peaks(1, 2, 1)}, "diverged"),
        (52, {"status": with_peaks(1, 2, 1)}, "breaching"),
        (0, {"loop_growth_rate": with_peaks(1, 2, -1)}, "unstable"),
    ],
)
def test_no_statistic_hides_an_unsolved_or_unstable_case(peaks, keys, outcome):
    verdict = series(with_peaks(peaks, 7), **keys).hpf.check(over="time")
    assert verdict.cases["outcome"].item() == outcome


def test_samples_are_pooled_and_other_axes_stay():
    fifth = np.outer([1, 2, 3], np.arange(1, 101) / 40)  # 95 of 100 keep 2.375, 4.75 and 7.125
    voltage = [[[balanced({1: 230, 5: 2.3 * p}, 40)] for p in row] for row in fifth]
    results = invent(voltage, axes={"p": [0, 10, 20], "sample": np.arange(100)})
    verdict = results.hpf.check(over="sample")
    assert "of 3 series, 2 compliant, 1 breaching" in verdict.headline
    assert verdict.criteria.loc["h5", "value"] == pytest.approx(7.125)
    assert results.hpf.hosting_capacity("p", over="sample")["capacity"] == 10
    with pytest.raises(InputError, match="no axis 'samples'; did you mean 'sample'"):
        results.hpf.check(over="samples")


def week_of(folder, start, scales):
    """An hourly week of the drive, whose TDD is 7.5 % at a scale of 1, against 8 %."""
    times = pd.date_range(start, periods=168, freq="h")
    pd.DataFrame({"t": times, "scale": scales}).to_csv(folder / "week.csv", index=False)
    axis = {"table": str(folder / "week.csv"), "time": "t", "time_zone": "Europe/Zurich"}
    axis |= {"columns": {"scale": "nortons.drive.scale"}, "skip_gaps": True}
    store = folder / f"{start}.zarr"
    sweep.run({"case": site(h_max=7), "axes": {"time": axis}}, store, workers=1, progress=False)
    return store


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weeks")
    first, second = np.ones(168), np.ones(168)
    first[[10, 20]], second[[34, 44]], second[50] = (1.5, 1.7), (1.7, 1.7), np.nan
    return week_of(folder, "2026-01-05", first), week_of(folder, "2026-06-01", second)


@pytest.mark.slow
def test_ieee_519_also_holds_99_percent_of_the_currents_to_one_and_a_half_limits(weeks):
    first, second = (sweep.open_results(store).hpf.check("ieee519", "time") for store in weeks)
    assert (first.compliant, second.compliant) == (True, False)  # one of 168 may lie above 12 %
    assert first.criteria["value"][["tdd", "tdd@99"]].tolist() == pytest.approx([7.5, 11.25])
    assert second.criteria.iloc[0][["value", "limit"]].tolist() == pytest.approx([12.75, 12])
    done = hpf("check", weeks[1], "--limits", "ieee519", "--over", "time")
    assert done.exit_code == 4
    assert "no value for 1 of 168 intervals" in done.output
    assert "has 1 row with gaps" in done.output
    assert "time=2026-06-02 10:00:00+02:00" in hpf("check", weeks[1], "--limits", "ieee519").output


def test_one_week_against_the_next(weeks):
    refused = hpf("diff", *weeks)
    assert (refused.exit_code, "--over time or --time-of-week" in refused.output) == (2, True)
    assert hpf("diff", *weeks, "--over", "time").exit_code == 0  # both keep a scale of 1
    by_hour = sweep.diff(*weeks, time_of_week=True)
    (current,) = (v for v in by_hour.variables if v.name == "connection_current")
    moved = {change.labels["time"]: round(change.new - change.old, 6) for change in current.largest}
    assert moved == {"Mon 10:00": -12, "Mon 20:00": -16.8, "Tue 10:00": 16.8, "Tue 20:00": 16.8}
    assert by_hour.only_old["time"].tolist() == ["Wed 02:00"]
    results = sweep.open_results(weeks[0])
    results["status"] = results["status"].where(results["time"] != results["time"][0], 2)
    doubled = results.assign(thd=2 * results["thd"])
    (thd,) = (v for v in sweep.diff(results, doubled, over="time").variables if v.largest)
    assert thd.largest[0].change == pytest.approx(100 * 0.023 * np.hypot(120, 126) / 230)


@pytest.mark.slow
def test_a_report_over_a_week_with_the_changes_since_the_last(weeks, tmp_path):
    options = ["--limits", "ieee519", "--over", "time", "--since", weeks[0]]
    done = hpf("report", weeks[1], "-o", tmp_path / "page.html", *options)
    assert done.output.startswith("Not compliant with IEEE 519-2022 over time: of 1 week")
    page = (tmp_path / "page.html").read_text().replace("\u00a0", " ")
    assert "total demand distortion (99 % value) at 12.75 % against 12 %" in page
    assert "in the week that starts with time=2026-06-01 00:00:00+02:00" in page
    assert "magnitudes that 95 % keep over time" in page
    assert "Not drawn" not in page
