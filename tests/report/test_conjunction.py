import numpy as np
import pytest
from scipy import stats

from jaxosc.orbit.collision import probability_contour
from jaxosc.report.conjunction import plot_encounter


def test_the_contour_has_the_thresholds_probability():
    contour = probability_contour(np.array([0.05, 0.05]), 0.02, 1e-6)
    chances = stats.ncx2.cdf(0.4**2, 2, np.sum(contour**2, axis=1) / 0.05**2)
    np.testing.assert_allclose(chances, 1e-6, rtol=1e-4)
    assert probability_contour(np.array([50.0, 50.0]), 0.02, 1e-6) is None


def test_the_plot_gives_the_probability_before_and_after():
    figure = plot_encounter([0.1, 0], np.eye(2) * 0.05**2, 0.02, after=[0.3, 0], threshold=1e-6)
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    before, after = stats.ncx2.cdf(0.4**2, 2, [2.0**2, 6.0**2])
    assert labels[1:] == ["Probability 1e-06", f"Before: {before:.3g}", f"After: {after:.3g}"]
    across, up = np.diff(figure.axes[1].transData.transform([[0, 0], [1, 1]]), axis=0)[0]
    assert across == pytest.approx(up)
