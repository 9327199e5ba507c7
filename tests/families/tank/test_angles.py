"""Electrodes at listed angles on the built-in disk."""

import numpy as np
import pytest

import resesop
from resesop import InputError
from resesop.case.loading import load_case
from resesop.families.tank.setup import tank_mesh
from support.tanks import TANK

CONSTANT = TANK | {
    "unknown": {"initial": 1, "space": "constant", "transform": "log"},
    "synthetic": {"truth": 2, "refine": 0},
}
UNEVEN = {"angles": [0, 200, 80, -70], "width": [10, 20, 5, 30]}


def test_each_electrode_has_its_angle_and_width():
    case = load_case(CONSTANT | {"electrodes": UNEVEN})
    mesh = tank_mesh(case.mesh, case.electrodes)
    for name, angle, width in zip(case.electrodes.names, *UNEVEN.values(), strict=True):
        nodes = mesh.points[mesh.facet_groups[name]] @ [1, 1j]
        turned = np.angle(nodes / np.exp(1j * np.radians(angle)), deg=True)
        assert [turned.min(), turned.max()] == pytest.approx([-width / 2, width / 2])


def test_a_conductivity_is_recovered():
    result = resesop.run(CONSTANT | {"electrodes": UNEVEN})
    assert result.summary["constants"]["a"]["value"] == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize(
    ("electrodes", "message"),
    [
        ({"count": 2, "width": 5, "first": [0, 80]}, r"write angles = \[0, 80\]"),
        ({"angles": [0, 80]}, "angles and width"),
        ({"angles": [0, 80], "groups": ["a", "b"]}, "angles and width"),
        ({"angles": [0, 80], "width": 5, "clockwise": True}, "Leave first and clockwise out"),
        ({"angles": [0, 80], "width": 5, "count": 3}, "there are 2 angles"),
        ({"angles": [0, 80], "width": [5]}, "width takes one number, or 2"),
        ({"angles": [2, 80, 357], "width": 5}, "electrodes 3 and 1 are 5° apart"),
        ({"angles": [0, 80, 360], "width": 5}, "electrodes 1 and 3 are 0° apart"),
        ({"count": 4, "width": 90}, "must be below 90"),
        ({"count": 4, "width": -1}, "greater than 0"),
    ],
)
def test_a_mistake_is_named(electrodes, message):
    with pytest.raises(InputError, match=message):
        load_case(CONSTANT | {"electrodes": electrodes})
