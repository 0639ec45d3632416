import pytest

from campaign.families import FAMILIES
from campaign.trial import trial


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_a_slice_of_the_campaign(seed):
    outcome = trial(seed)
    assert outcome.compared >= 4
    assert outcome.wrong == outcome.underestimated == outcome.refused == []
