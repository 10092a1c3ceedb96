import pandas as pd
import pytest

import gibbsglm as gg


def test_replicates_are_matched_to_estimates_by_name():
    estimate, status = pd.Series({"a": 1.0, "b": 10.0}), pd.Series(["ok", "ok"])
    draws = pd.DataFrame({"b": [11.0, 13.0], "a": [0.0, 2.0]})
    assert gg.Bootstrap(estimate, estimate, draws, draws, status, []).bias.to_dict() == {"a": 0, "b": 2}
    with pytest.raises(ValueError, match="replicates are of"):
        gg.Bootstrap(estimate, estimate, draws.rename(columns={"a": "c"}), draws, status, [])
    with pytest.raises(ValueError, match="a row for every replicate"):
        gg.Bootstrap(estimate, estimate, draws, draws, status[:1], [])
