import pytest

from campaign.families import FAMILIES
from campaign.trial import trial

QUICK = sorted(set(range(3 * len(FAMILIES))) - {11, 22})  # those two take ten seconds each


@pytest.mark.parametrize("seed", QUICK)
def test_a_slice_of_the_campaign(seed):
    outcome = trial(seed)
    assert outcome.compared >= 2
    assert outcome.wrong == outcome.underestimated == outcome.refused == []
