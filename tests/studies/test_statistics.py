import numpy as np
import pandas as pd

import nxgrw


def test_ensemble_counts_what_is_missing():
    table = pd.DataFrame(
        {"field": [1.0, 1, 1, 2], "seed": [0, 1, 2, 0], "mobility": [1, 3, np.nan, 5]}
    )
    first = nxgrw.ensemble(table).iloc[0].to_dict()
    assert first == {
        "field": 1,
        "mean": 2,
        "median": 2,
        "standard_error": 1,
        "realisations": 2,
        "missing": 1,
    }
