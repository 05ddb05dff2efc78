import pytest

from escd_core.reports import wording

SERIES = "## a = 00\n## b = 10\n## c = 11\n{}@(Q3,Q1) aab\nGxpi2:Q3Gcz:Q3:Q1@(Q3,Q1) cba\n"
TIMED = """## Outcomes = 00, 10
Gx:0@(0,1)
times: 2  0  0  1
outcomes: 10  00  10  00
repetitions: 2  30  30  1

"""


def test_a_series_is_one_job_with_its_first_qubit_leftmost(read):
    records = read(SERIES, bases="Z", circuits="side-by-side")
    assert records.outcomes.tolist() == [[0, 0, 1, 1], [0, 0, 1, 0], [1, 0, 0, 0]]
    assert wording.label([2], records.layout) == "circuit 1, qubit 3"


def test_times_give_the_order_and_outcomes_of_one_time_are_shuffled(read):
    records = read(TIMED, bases="Z")
    first = records.outcomes[:, 0]
    assert (first[:60].sum(), first[60:].tolist()) == (30, [0, 1, 1])
    assert 8 < first[:30].sum() < 22
    assert (records.times.ended.tolist(), records.measured_at(0)) == ([0, 1, 2], None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SERIES.replace("aab", "axb"), "line 4: no line such as '## x = 01'"),
        (SERIES.replace("= 10", "= plus"), "the outcome 'plus' is not a bit"),
        (TIMED.replace("0  1\n", "0\n", 1), "line 3: expected 4 numbers"),
        (TIMED.replace("30  1", "30  0.5"), "line 5: the count 0.5"),
        ("## Columns = 0 count, 1 count\nGx 5 5\n", "only totals"),
    ],
    ids=range(5),
)
def test_refusals(refusal, content, cause):
    assert cause in refusal(content, bases="Z")
