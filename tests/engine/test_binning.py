import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nxgrw._engine.chains.binning import highest_bin_first, magnitude_bins


@given(st.lists(st.floats(1e-300, 1e300), min_size=2, max_size=30), st.integers(0, 4))
def test_bins_rise_with_the_value_and_are_no_wider_than_stated(values, bits):
    values = np.sort(values)
    bins = magnitude_bins(values, bits)
    assert (np.diff(bins) >= 0).all()
    shared = np.diff(bins) == 0
    assert (values[1:][shared] <= (1 + 2.0**-bits) * values[:-1][shared]).all()


@given(st.lists(st.integers(-(2**15), 2**15 - 1) | st.integers(-2, 2), max_size=40))
def test_the_order_is_that_of_a_stable_sort(bins):
    expected = sorted(range(len(bins)), key=lambda index: -bins[index])
    assert highest_bin_first(np.array(bins, np.int16)).tolist() == expected
