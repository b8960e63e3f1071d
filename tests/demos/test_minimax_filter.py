import numpy as np
import pytest
import scipy.signal

from demos import minimax_filter as demo


def largest_error(taps):
    f, response = scipy.signal.freqz(taps, worN=20_000, fs=1)
    gain = np.abs(response)
    return max(np.abs(gain[f <= demo.PASS] - 1).max(), demo.WEIGHT * gain[f >= demo.STOP].max())


@pytest.mark.parametrize("length", [25, 51])
def test_the_design_is_remezs(length):
    taps, reference = demo.design(length), demo.by_remez(length)
    np.testing.assert_allclose(taps, reference, atol=1e-4)  # the two use different grids
    assert largest_error(taps) == pytest.approx(largest_error(reference), rel=0.01)


def test_the_bound_on_the_overshoot_holds_and_is_needed():
    bounded, free = demo.design(51, demo.OVERSHOOT), demo.by_remez(51)
    peaks = [np.cumsum(taps).max() / taps.sum() for taps in (bounded, free)]
    assert peaks[0] <= 1 + demo.OVERSHOOT + 1e-8 < peaks[1]
