"""Each error names its cause."""

import numpy as np
import pytest
from fit_models import BOX, NAMED_BOX, T, decay, noisy

import jaxopt_heur as jh

Y = noisy(4)
SPOILT = np.where(np.arange(32) == 7, -1.0, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"y": Y[:, 1:]}, r"shape \(32,\), so the shape of y must end in that, but it is \(4, 31\)"),
        ({"y": Y.T}, r"as with y\.T"),
        ({"y": Y[:0]}, "no fits"),
        ({"y": Y + 0j}, "model gives real numbers, but y holds complex"),
        ({"y": Y.astype(str)}, "y must be numbers"),
        ({"y": [[1, 2], [3]]}, "y must be an array of numbers"),
        ({"t": jh.each(np.stack([T] * 3))}, r"t is for fits of shape \(3,\), but y for \(4,\)"),
        ({"t": T[:2], "y": Y[:, :2]}, "fewer points than parameters to fit: 2 for 3"),
        ({"y": np.where(T < 0.2, 1, np.nan)}, r"fewer points.*2 \(30 more are missing\) for 3"),
        ({"sigma": 0}, "sigma must be positive, but it is 0.0"),
        ({"sigma": SPOILT}, r"sigma must be positive, but it is -1.0 at the index \[0, 7\]"),
        ({"sigma": np.ones(4)}, r"sigma has the shape \(4,\), which does not broadcast"),
        ({"sigma": np.ones((32, 32))}, "positive definite"),
        ({"loss": "poisson", "y": abs(Y) * SPOILT}, r"never negative, but it is -.* at the index \[0, 7\]"),
        ({"sigma": np.eye(32), "t": np.where(T > 0, T, np.nan)}, "no point may be missing"),
        ({"loss": "poisson", "sigma": 1}, "takes no sigma"),
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"f_scale": 0}, "f_scale must be"),
        ({"effort": -1}, "effort must be"),
        ({"guess": [1, 9, 0]}, r"bounds of 'rate', \(0.05, 5.0\), do not contain its guess, 9.0"),
        ({"guess": [1, np.nan, 0]}, "do not contain its guess, nan"),
        ({"guess": jh.each([[1, 1, 0]] * 3 + [[1, 1, 3]])}, r"'floor' in fit \[3\].*its guess, 3.0"),
        ({"guess": np.ones((4, 3))}, r"pass jh\.each\(guess\)"),
        ({"guess": [1, 1]}, "guess has 2 values, but bounds has 3"),
        ({"guess": {"height": 1, "rate": 1}}, "guess has no value for 'floor'"),
        ({"guess": {"height": 1, "rat": 1, "floor": 0}}, "Did you mean 'rate'"),
        ({"bounds": None}, "Give bounds for the parameters, or a guess"),
        ({"bounds": BOX[:2]}, "give 2 parameters: missing a required argument: 'floor'"),
        ({"bounds": NAMED_BOX | {"width": (0, 1)}}, "unexpected keyword argument 'width'"),
        ({"bounds": NAMED_BOX | {"rate": (5, 1)}}, "'rate'.*lower > upper"),
        ({"bounds": NAMED_BOX | {"rate": (0, None)}}, "'rate'.*must be finite unless there is a guess"),
        ({"bounds": NAMED_BOX | {"rate": (0, 1, 2)}}, r"'rate' must be a \(lower, upper\) pair"),
        ({"bounds": NAMED_BOX | {"rate": jh.Real(0, 1, log=True)}}, "'rate'.*must be positive for log"),
        ({"bounds": ([0, 0, 0], [9, 9, 9])}, r"scipy\.optimize\.Bounds\(lower, upper\)"),
        ({"bounds": None, "guess": [1, 1, 0], "search": "global"}, 'finite for search="global"'),
        ({"search": "local"}, "descends from a guess, and none is given"),
        ({"p0": [1, 1, 0]}, "the start is called guess"),
        ({"sigmas": 1}, "Did you mean 'sigma'"),
    ],
)
def test_fit_refuses(given, message):
    with pytest.raises(ValueError, match=message):
        jh.fit(**{"model": decay, "t": T, "y": Y, "bounds": BOX} | given)


def test_least_squares_refuses():
    with pytest.raises(ValueError, match="fewer points than parameters to fit: 1 for 3"):
        jh.least_squares(lambda x: x @ x, BOX)
    with pytest.raises(ValueError, match=r"Use jh\.fit"):
        jh.least_squares(lambda x: x, BOX, loss="poisson")
