"""The public feeders, unmodified, against a run of OpenDSS that shares no code with the reader."""

import numpy as np
import pytest

from optimization.distribution import PowerFlow
from pipeline.inputs.opendss import read_feeder
from tests.pipeline.opendss_judge import solved, vm_pu

MASTERS = {
    "IEEE 13": "13Bus/IEEE13Nodeckt.dss",
    "IEEE 34": "34Bus/ieee34Mod1.dss",
    "IEEE 37": "ieee37/37Bus/ieee37.dss",
    "IEEE 123": "123Bus/IEEE123Master.dss",
    "Iowa 240": "iowa240/Master.dss",
    "Australian LV28": "nandoLV28/Master.txt",
    "K1": "K1/Master_NoPV.dss",
    "European LV": "euroLV/Master.dss",
    "SMART-DS": "smartds_urban/Master.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "J1": "J1/Master_withPV.dss",
    "ckt24": "ckt24/master_ckt24.dss",
    "IEEE 8500": "ieee8500/Master.dss",
    "IEEE 9500": "ieee9500/Master-unbal-initial-config.dss",
}
QUICK = {("IEEE 37", 1.0), ("Australian LV28", 0.5), ("K1", 0.5)}
LONG = (pytest.mark.slow, pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("name", "load_scale"),
    [
        pytest.param(name, scale, marks=() if (name, scale) in QUICK else LONG)
        for name in MASTERS
        for scale in (1.0, 0.5)
    ],
)
def test_a_public_feeder_has_opendsss_voltages(reference, tmp_path, name, load_scale):
    master = reference / "feeders" / MASTERS[name]
    feeder = read_feeder(master, load_scale=load_scale)
    theirs = vm_pu(solved(master, load_scale, tolerance=1e-8, scratch=tmp_path), feeder.nodes)
    apart = np.abs(PowerFlow(feeder).solve().vm_pu[0] - theirs).max()
    print(f"{name} at {load_scale}: {len(theirs)} nodes, within {apart:.0e} pu")
    assert apart < (1e-4 if len(feeder.volt_var.pv_unit) else 1e-5)
    assert any("voltage base" in note for note in feeder.notes) == (name == "Australian LV28")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_state_that_opendss_misses_at_once_is_reached_in_steps(reference):
    master = reference / "feeders" / MASTERS["J1"]
    feeder = read_feeder(master, load_scale=0.64, pv_output=0.0)
    theirs = vm_pu(solved(master, 0.64, 0.0, tolerance=1e-8, steps=10), feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-5)
