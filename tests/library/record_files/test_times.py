"""Times in tables and arrays, and several files as one run."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import escd
from escd import Records
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, as_csv, as_npz, cells, put, random_records, saved

RECORDS = random_records(60, 3)
START = datetime(2026, 1, 12, 23, 30, 15, tzinfo=UTC)
MOMENTS = [START + timedelta(minutes=n) for n in range(60)]
SHUFFLED = np.random.default_rng(0).permutation(60)


def table(header, times, order=range(60)):
    rows = [
        f'"{time}",{basis},{bits}'
        for time, (basis, bits) in zip(times, cells(RECORDS), strict=True)
    ]
    return "\n".join([f"{header},basis,bits", *(rows[n] for n in order)]) + "\n"


WRITTEN = {
    "iso": ("timestamp", datetime.isoformat),
    "another zone": ("Time", lambda t: t.astimezone(timezone(timedelta(hours=-5)))),
    "no zone": ("measuredAt", "{:%Y-%m-%d %H:%M:%S}".format),
    "unix": ("time (s)", datetime.timestamp),
    "unix ms": ("timestamp_ms", lambda t: int(t.timestamp() * 1000)),
    "unix ns": ("end_time", lambda t: int(t.timestamp()) * 10**9),
    "thousands": ("time", lambda t: f"{int(t.timestamp()):,}"),
    "month first": ("date", "{:%m/%d/%y %I:%M:%S %p}".format),
    "day first": ("date", "{:%d/%m/%Y %H:%M:%S}".format),
    "dots": ("date", "{:%d.%m.%Y %H:%M:%S}".format),
    "named month": ("created", "{:%d %b %Y %H:%M:%S} UTC".format),
    "two columns": ("date,time", '{0:%Y/%m/%d}","{0:%H:%M:%S}'.format),
    "two kinds": ("created,finished", lambda t: f'{START - (t - START)}","{t}'),
}


@pytest.mark.parametrize(("header", "write"), WRITTEN.values(), ids=WRITTEN)
def test_times_give_the_order(read, any_blocks, recwarn, header, write):
    times = list(map(write, MOMENTS))
    for order, warnings in ((range(60), 0), (SHUFFLED, 1)):
        records = read(table(header, times, order))
        assert records == RECORDS
        assert [records.measured_at(n) for n in range(60)] == MOMENTS
        assert ["reordered" in str(each.message) for each in recwarn] == [True] * warnings


def test_times_that_are_no_dates_order_but_do_not_date(read):
    with pytest.warns(UserWarning, match="reordered"):
        records = read(table("time", np.arange(60) / 2, range(59, -1, -1)))
    assert (records, records.measured_at(3), records.times.ended[3]) == (RECORDS, None, 1.5)
    with pytest.warns(UserWarning, match="both rises and falls"):
        durations = read(table("time", SHUFFLED))
    assert (durations, durations.times) == (RECORDS, None)
    assert read(table("run_time", range(60, 0, -1))) == RECORDS


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["01/02/2026"] * 30 + ["02/01/2026"] * 30, "may have the day or the month first"),
        (["13/02/2026"] * 30 + ["02/14/2026"] * 30, "may have the day or the month first"),
        ([*MOMENTS[:59], ""], "line 61: in the column 'time', '' is no time"),
        ([*MOMENTS[:59], "2026-01-13 09:00"], "is a date with no zone"),
        ([*MOMENTS[:59], "2026-01-13 09:00 CST"], "is no time"),
    ],
)
def test_what_is_ambiguous_is_refused(refusal, times, cause):
    assert cause in refusal(table("time", times))


@pytest.mark.parametrize("rows", ["{0},{1},0,9\n{0},{1},1,1\n", "{0},{1},0,1\n{0},{1},0,1\n"])
def test_jobs_that_must_be_moved_need_times_of_their_own(read, refusal, rows):
    def jobs(*days):
        listed = (rows.format(job, f"2026-01-0{day}") for job, day in zip("abc", days, strict=True))
        return "job,date,bits,count\n" + "".join(listed)

    assert "job a and job b have the same time" in refusal(jobs(2, 2, 1), bases="Z")
    assert read(jobs(1, 1, 2), bases="Z").times.ends.size == 2


def test_counts_with_only_times_are_a_circuit_each(read):
    jobs = [{"time": str(t), "counts": {"0": 9 - n, "1": 1 + n}} for n, t in enumerate(MOMENTS[:5])]
    with pytest.warns(UserWarning, match="reordered"):
        records = read(json.dumps(jobs[::-1]), bases="Z")
    assert records.outcomes.reshape(5, 10).sum(axis=1).tolist() == [1, 2, 3, 4, 5]
    assert records.measured_at(10) == MOMENTS[1]


@pytest.mark.parametrize("kind", ["M8[s]", float, str])
def test_an_arrays_job_times(read, any_blocks, kind):
    seconds = np.array([t.timestamp() for t in MOMENTS[:4]])
    times = seconds if kind is float else seconds.astype(int).astype("M8[s]").astype(kind)
    jobs = RECORDS.outcomes.reshape(4, 15, 3)
    for bits in (jobs[::-1], jobs[::-1].reshape(60, 3)):
        with pytest.warns(UserWarning, match="reordered"):
            records = read(saved(np.savez, bits=bits, job_times=times[::-1]), bases="Z")
        assert records == Records.from_shots(RECORDS.outcomes)
        assert records.boundaries.tolist() == [0, 15, 30, 45]
        assert records.measured_at(15) == MOMENTS[1]


def test_a_frame_indexed_by_time():
    frame = pd.DataFrame(RECORDS.outcomes, index=pd.DatetimeIndex(MOMENTS))
    assert escd.read_records(frame, bases="Z").measured_at(-1) == MOMENTS[-1]


def test_times_follow_their_records(read, any_blocks):
    records = read(table("time", MOMENTS))
    joined = Records.concatenate([records[40:], records[7:9]])
    assert [joined.measured_at(n) for n in (0, 19, 20)] == [MOMENTS[n] for n in (40, 59, 7)]
    assert Records.concatenate([records, RECORDS]).times is None


def test_files_with_no_times_go_as_given_or_by_name(tmp_path):
    parts = list(RECORDS.split(5))
    paths = [put(tmp_path, (as_csv, as_npz)[n % 2](p), f"part{n}") for n, p in enumerate(parts)]
    put(tmp_path, "not records", ".DS_Store")
    with pytest.warns(UserWarning, match="order of their names"):
        assert escd.read_records(tmp_path) == RECORDS
    assert escd.read_records(paths[1::-1]) == Records.concatenate(parts[1::-1])
    assert escd.estimate(paths, "Z0")[0].mean == escd.estimate(RECORDS, "Z0")[0].mean


def test_files_go_by_their_times(tmp_path):
    halves = [put(tmp_path, table("time", MOMENTS, range(n, n + 30)), f"x{-n}") for n in (30, 0)]
    with pytest.warns(UserWarning, match="reordered"):
        assert escd.read_records(halves) == RECORDS


def test_a_folder_of_jobs_is_one_run(tmp_path):
    for number, name in enumerate(["d9x", "a7b", "c2k"]):
        job = {
            "finished": str(MOMENTS[number]),
            "results": [{"c": [f"{number:02b}"] * 2}, {"c": ["11"] * 2}],
        }
        (tmp_path / name).mkdir()
        put(tmp_path / name, json.dumps(job), "results.json")
    with pytest.warns(UserWarning, match="reordered"):
        records = escd.read_records(tmp_path, bases="Z", qubit_order="little")
    assert records.outcomes[::2].tolist() == [[0, 0, 1, 1], [1, 0, 1, 1], [0, 1, 1, 1]]
    assert records.boundaries.tolist() == [0, 2, 4]


def test_equal_counts_in_many_files_are_not_shuffled_alike(tmp_path):
    paths = [put(tmp_path, '{"0": 50, "1": 50}', f"job{n}") for n in range(2)]
    first, second = escd.read_records(paths, bases="Z").outcomes.reshape(2, 100)
    assert 30 < (first == second).sum() < 70


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a": table("time", MOMENTS), "b": as_csv(RECORDS)}, "a has a date and .*b has no time"),
        ({"a": table("time", MOMENTS), "b": table("time", MOMENTS)}, "overlap in time"),
        ({"d0k3": as_csv(RECORDS), "c9x": as_csv(RECORDS)}, "do not tell their order"),
        ({"a": as_csv(RECORDS), "b": "basis,bits\nZ,0\n"}, "3 qubits.*b has 1 qubit"),
        ({"a": as_csv(RECORDS), "b": "basis,bits\nZZZ,020\n"}, "^[^ ]*b, line 2: the bits"),
        ({"a": as_csv(RECORDS), "b": "Read me"}, "^[^ ]*b: no known format"),
    ],
    ids=range(6),
)
def test_files_that_are_not_one_run_are_refused(tmp_path, files, cause):
    for name, content in files.items():
        put(tmp_path, content, name)
    with pytest.raises(InputError, match=cause):
        escd.read_records(tmp_path)


def test_a_plot_has_the_times_on_its_axis(tmp_path, read):
    from matplotlib.dates import date2num

    monitor = {"observables": [{"pauli": "Z0", "min": 0.9}], "on_alarm": "track", "alpha": 0.01}
    dated = escd.detect(read(table("time", MOMENTS)), monitor, trace=True, first_index=500)
    assert dated.trace.items[-1].measured_at == MOMENTS[-1]
    first, last = dated.plot(tmp_path / "a.png").axes
    assert last.get_xlabel() == "time (UTC)"
    (marker,) = (line for line in first.lines if line.get_label() == "alarm")
    assert marker.get_xdata() == pytest.approx([date2num(dated.alarms[0].measured_at)], abs=1e-6)
    undated = escd.detect(read(table("time", np.arange(60) / 4)), monitor, trace=True)
    first, last = undated.plot(tmp_path / "b.png").axes
    assert (last.get_xlabel(), first.lines[0].get_xdata()[-1]) == ("time", 14.75)


def test_the_end_of_summer_time_is_not_sorted_away(read):
    header, *rows = (INPUTS / "dst.csv").read_text().splitlines()
    for listed in (rows, rows[::-1]):
        with pytest.warns(UserWarning, match="step back|reordered"):
            records = read("\n".join([header, *listed]), bases="Z")
        assert records.outcomes[:, 0].tolist() == [int(row[-1]) for row in rows]
    assert [each.record for each in escd.scan(records).events] == [pytest.approx(9000, abs=10)]


@pytest.mark.parametrize("form", ["counts", "json"])
def test_a_few_jobs_at_the_end_of_summer_time(read, form):
    times = [f"2026-10-25 0{each}" for each in ("1:50", "2:20", "2:50", "2:10", "2:40", "3:10")]
    rows = "".join(f"{time},0,9\n{time},1,{n + 1}\n" for n, time in enumerate(times))
    jobs = [{"finished": t, "m": [[0]] * 9 + [[1]] * (n + 1)} for n, t in enumerate(times)]
    with pytest.warns(UserWarning, match="step back"):
        records = read(
            json.dumps(jobs) if form == "json" else "time,bits,count\n" + rows, bases="Z"
        )
    assert np.add.reduceat(records.outcomes[:, 0], records.boundaries).tolist() == [*range(1, 7)]


@pytest.mark.filterwarnings("ignore:.*reordered")
def test_stretches_are_sorted_only_if_they_do_not_overlap(read, refusal):
    hours = [START + timedelta(hours=n) for n in range(60)]
    for order in (np.r_[:20, 40:60, 20:40], np.r_[:7, 8:60, 7]):
        assert read(table("time", hours, order)) == RECORDS
    assert "two stretches overlap" in refusal(table("time", hours, np.r_[:60:2, 1:60:2]))
