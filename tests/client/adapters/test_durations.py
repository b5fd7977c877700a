import pytest

from obhl_client.adapters.durations import duration_of


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("time * lambda", 6),
        ("time / 02", 1.5),
        ("1e-1 * t2 + .5E1", 6),
        ("sqrt(time ** 2) * cos(2 * pi)", 3),
    ],
)
def test_a_duration_is_read_as_the_service_reads_it(text, value):
    assert duration_of(text, {"time": 3, "lambda": 2, "t2": 10}) == pytest.approx(value)
