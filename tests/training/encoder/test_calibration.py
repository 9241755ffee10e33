from math import pi

import numpy as np
import pytest
import torch

from stepwatch_training.encoder.calibration import calibrate
from stepwatch_training.encoder.network import angle

SHARE = np.linspace(0, 1, 500)


def arc(end):
    return torch.tensor(np.c_[np.cos(end * SHARE), np.sin(end * SHARE)], dtype=torch.float32)


def test_the_short_way_round_keeps_the_plain_angle():
    calibration = calibrate(arc(pi / 2), SHARE)
    assert (calibration.centre, calibration.direction) == (pytest.approx(pi / 4), 1)
    assert calibration.angles == pytest.approx(np.linspace(0, pi / 2, 21), abs=0.03)


def test_the_long_way_round_still_gives_an_angle_that_only_grows():
    z = arc(-3 * pi / 2)
    calibration = calibrate(z, SHARE)
    assert calibration.direction == -1
    assert (angle(z, calibration.centre, calibration.direction).diff() > 0).all()
