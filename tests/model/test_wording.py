import pytest

from jaxcap.model.errors import count


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1, "hour"), "1 hour"),
        ((1.0000001, "hour"), "1 hour"),
        ((0.5, "hour"), "0.5 hours"),
        ((1204.5, "hour"), "1,204.5 hours"),
        ((0, "bus", "buses"), "0 buses"),
        ((1_234_567, "row"), "1,234,567 rows"),
    ],
)
def test_a_count_agrees_with_its_noun(arguments, words):
    assert count(*arguments) == words
