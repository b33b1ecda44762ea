"""A sample of the benchmark in which OpenDSS judges the caps on public feeders."""

import pytest

from benchmarks.envelope_judge import REFERENCE_MASTERS
from benchmarks.suites.envelopes import judged


def long(*case):
    return pytest.param(*case, marks=pytest.mark.exhaustive)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level", "controls"),
    [
        ("K1", "secondary", "held"),
        ("K1", "primary", "acting"),
        ("euroLV", "secondary", "held"),
        ("nandoLV28", "primary", "held"),
        ("smartds_urban", "secondary", "acting"),
        long("J1", "primary", "acting"),
        long("ckt24", "secondary", "held"),
        long("ieee8500", "primary", "acting"),
    ],
)
def test_caps_are_safe_and_beat_scaling_alike(request, reference, name, level, controls):
    caps = judged(name, reference / REFERENCE_MASTERS[name], level, controls, True, count=32)
    assert caps.passed == caps.dispatches == 32
    if name == "J1":
        missed = "a missed target: scaling alike lets a capacitor open, which the caps may not"
        request.applymarker(pytest.mark.xfail(reason=missed, strict=True))
    assert caps.ours_mw >= caps.alike_mw > 0
