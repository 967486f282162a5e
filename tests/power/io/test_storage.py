"""The table of storage units."""

import numpy as np
import pytest

from ccopt_power import InputError
from ccopt_power.io.storage import read_storage
from tests.power import grids

HEAD = "name,bus,power_mw,energy_mwh"


def read(save, content):
    return read_storage(save(content, "storage.csv"), grids.case(grids.mesh()), np.array([2.0, 2]))


@pytest.mark.parametrize(
    "content",
    [
        f"{HEAD},efficiency_in\nMâcon,3,1.5,4,0.9\n",
        "name,bus,power,energy,efficiency_in\n,-,kW,MWh,%\nMâcon,3,1500,4,90\nTotal,3,1500,4,90\n",
        "Batteries\r\n\r\nUnit;Node;Power (kW);Energy [MWh];Charge efficiency\r\n"
        "Mâcon;3;1500;4,0;90%\r\nTotal;;1500;4,0;\r\n".encode("utf-16"),
    ],
)
def test_spellings_and_units(save, content):
    storage = read(save, content)
    assert (storage.names, storage.buses) == (("Mâcon",), (3,))
    assert storage.charge[1, 0] == storage.discharge[1, 0] == pytest.approx(1.5)
    assert (storage.energy[1, 0], storage.efficiency_in[0]) == pytest.approx((4, 0.9))
    assert storage.cyclic.all()


def test_the_ends_of_the_horizon(save):
    storage = read(save, f"{HEAD},initial_mwh,final_mwh,min_mwh,standing_loss\na,3,5,20,10,8,1,0.1")
    assert not storage.cyclic.any() and storage.initial == pytest.approx([8.1])
    assert storage.energy[0, :, 0].tolist() == [1, 8]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name,bus,power_mw\na,3,5", "no column 'energy_mwh'"),
        (f"{HEAD}\na,3,5,9\nA,4,5,9", "line 3.*second time"),
        (f"{HEAD}\na,17,5,9", "line 2.*17"),
        (f"{HEAD},efficiency_in\na,3,5,9,90", "line 2.*at most 1"),
        (f"{HEAD},initial_mwh\na,3,5,9,10", "line 2.*at most 9"),
        (f"{HEAD},eficiency_in\na,3,5,9,0.9", "did you mean efficiency_in"),
        (f"{HEAD},initial_mwh\na,3,5,9,#N/A", "line 2.*spreadsheet's error"),
        ("name,bus,power_mwh,energy_mwh\na,3,5,9", "cannot be in MWH"),
    ],
)
def test_faults_are_placed(save, content, words):
    with pytest.raises(InputError, match=words):
        read(save, content)
