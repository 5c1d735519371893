import pytest

from codec.errors import RoistreamError
from server.config.units import parse_age, parse_size


def test_limits_are_parsed():
    assert [parse_age(text) for text in ("90s", "1.5h", "7d")] == [90, 5400, 604800]
    sizes = [parse_size(text) for text in ("20G", "500mb", "2KiB", "9B")]
    assert sizes == [20 * 10**9, 500 * 10**6, 2048, 9]


@pytest.mark.parametrize("parse", [parse_age, parse_size])
@pytest.mark.parametrize("text", ["", "7", "0m", "-1m", "nan", "7 years"])
def test_a_doubtful_limit_is_refused(parse, text):
    with pytest.raises(RoistreamError):
        parse(text)
