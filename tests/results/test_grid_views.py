"""The tables on contingencies and islands."""

import pandas as pd
import pytest

from pypsa_jumuc.results import views


def test_a_bridge_is_listed_with_the_most_that_it_carries(planned):
    planned.meta["jumuc"]["options"]["contingencies"] = [["Line", "ab"], ["Line", "weak"]]
    (bridge,) = planned.jumuc.splitting_contingencies.itertuples()
    assert (bridge.name, bridge.snapshots, bridge.mw_at_risk) == ("weak", 6, pytest.approx(11))
    assert "weak (11.0 MW at risk)" in views.slack_warnings(planned)[-1]


def test_an_outage_makes_bridges_and_islands(planned):
    stored, snapshots = planned.meta["jumuc"], planned.snapshots
    stored["options"]["contingencies"] = [["Line", "ab"]]
    for name, start, end, share in (("bc", 1, 3, 1), ("ca", 3, 3, 1), ("weak", 0, 5, 0.5)):
        outage = {"component": "Line", "name": name, "start": start, "end": end, "share": share}
        stored["schedule"].append(outage)
    (bridge,) = views.splitting_contingencies(planned).itertuples()
    assert (bridge.first, bridge.last) == (snapshots[1], snapshots[3])
    expected = pd.DataFrame({"snapshot": snapshots[[3]], "buses": "c"})
    pd.testing.assert_frame_equal(views.islands(planned), expected, check_dtype=False)
