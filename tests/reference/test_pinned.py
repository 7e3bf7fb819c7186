"""The default estimator's results, for each endpoint and design.

After a deliberate change, run this file as a script to store the new ones, and raise ESTIMATOR.
"""

import json
from pathlib import Path

import pytest

from dml_ect import DeltaScore, DoubleMLECT, DoubleMLECTData, J2RScore, TiltingScore, make_ect_data
from dml_ect.datasets import get_design

STORED = Path(__file__).with_name("pinned.json")
# The design, its size, and whether a third of the trial is made a concurrent control arm. Then any rule for borrowing.
CELLS = {
    "one visit": ("paper", 600, False),
    "one visit, small": ("skewed", 320, False),
    "one visit, floor": ("floor", 600, False),
    "one visit, yes or no": ("binary", 600, False),
    "one visit, hybrid": ("paper", 600, True),
    "one visit, hybrid, optimal": ("paper", 600, True, "optimal"),
    "visits": ("visits", 600, False),
    "visits, hybrid": ("visits", 600, True),
    "visits, hybrid, optimal": ("visits", 600, True, "optimal"),
    "survival": ("survival", 600, False),
    "survival, hybrid": ("survival", 600, True),
    "survival, hybrid, optimal": ("survival", 600, True, "optimal"),
}


def results(design, n_obs, hybrid, borrowing=None):
    frame, options = (
        make_ect_data(n_obs, design, return_type="DataFrame", random_state=1),
        get_design(design).follow_up(),
    )
    if hybrid:
        frame["d"] *= 1 + (frame.index % 3 == 0)
        options |= {"trial_value": 1, "concurrent_value": 2, "control_value": 0}
    earlier = get_design(design).earlier_visits()
    data = DoubleMLECTData(frame, "y", "d", list(frame.filter(like="X")), earlier_cols=earlier, **options)
    model, gamma = DoubleMLECT(data, borrowing=borrowing, random_state=1).fit(), 0.5 / get_design(design).residual_sd()
    scores = {"primary": "primary", "j2r": "j2r", "tilted up": TiltingScore(gamma, gamma, gamma)}
    scores |= {"tilted apart": TiltingScore(-gamma, gamma / 2, -gamma), "j2r, tilted": J2RScore(gamma, -gamma)}
    scores |= {"delta": DeltaScore(0.01, 0.02, 0.03)} | {
        name: name for name in ("copy_increments", "copy_reference") if earlier
    }
    return {name: [(own := model.rescore(score)).coef[0], own.se[0]] for name, score in scores.items()}


@pytest.mark.parametrize("cell", CELLS)
def test_the_defaults_give_their_pinned_results(cell):
    stored, found = json.loads(STORED.read_text("utf-8"))[cell], results(*CELLS[cell])
    assert found == {name: pytest.approx(values, abs=1e-9) for name, values in stored.items()}


if __name__ == "__main__":
    lines = [f" {json.dumps(cell)}: {json.dumps(results(*setting))}" for cell, setting in CELLS.items()]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
