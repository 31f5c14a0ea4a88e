"""Features that are each right alone must be right together."""

import pytest
from combinations.rigs import check, draw


@pytest.mark.slow
@pytest.mark.parametrize("names", [draw(seed) for seed in range(8)], ids=", ".join)
def test_energy_source_and_budget_agree(names, tmp_path):
    check(names, tmp_path)
