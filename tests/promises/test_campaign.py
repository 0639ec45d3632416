import pytest

from campaign.families import FAMILIES
from campaign.trial import trial

STIFF = 9  # two classes whose rates span 15 orders of magnitude


@pytest.mark.parametrize("seed", sorted(set(range(2 * len(FAMILIES))) - {STIFF}))
def test_a_slice_of_the_campaign(seed):
    outcome = trial(seed)
    assert outcome.compared >= 4
    assert outcome.wrong == outcome.underestimated == outcome.refused == []


def test_time_scales_too_far_apart_are_refused():
    outcome = trial(STIFF)
    assert outcome.wrong == []
    assert "time scales" in outcome.refused[0]
