"""A feeder's own shapes, against OpenDSS stepping through time in its yearly mode."""

import numpy as np
import opendssdirect
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from optimization.errors import InputError
from pipeline.inputs.opendss import read_feeder
from pipeline.inputs.opendss.shapes import read_load_shapes
from tests.pipeline.test_feeder_series import drawn_kva

# The source is so stiff that each device draws what it would at its rated voltage.
HEAD = """clear
new circuit.s basekv=12.47 mvasc3=1e9 mvasc1=1e9
new line.l bus1=sourcebus bus2=x r1=1e-5 x1=1e-5 r0=1e-5 x0=1e-5
new loadshape.plain npts=3 interval=1 mult=(0.2 0.9 0.4)
new loadshape.vars npts=4 interval=2 mult=(0.5 0.6 0.7 0.8) qmult=(1 0 -1 0.3)
new loadshape.quick npts=5 minterval=15 mult=(0.1 0.5 0.3 0.9 0.7)
new loadshape.kw npts=3 interval=1 mult=(10 20 40) useactual=yes
new loadshape.kva npts=3 interval=1 mult=(10 20 40) qmult=(0 3 2) useactual=yes
new loadshape.hours npts=3 hour=(2 3.5 6) mult=(1 2 5) qmult=(3 1 2)
new loadshape.edges npts=3 hour=(2 3 6) mult=(1 2 5) interpolation=edge
"""
TAIL = "\nset voltagebases=[12.47]\ncalcvoltagebases\n"
LOADS = [
    "kw=100 pf=0.9",
    "kw=100 pf=0.9 yearly=plain daily=vars",
    "kw=100 pf=0.9 daily=vars model=4",
    "kw=100 pf=0.9 yearly=quick",
    "kw=100 pf=0.9 yearly=hours",
    "kw=100 pf=1 yearly=edges",  # between edges OpenDSS drops the vars, where we keep them
    "kw=100 pf=0.8 yearly=kw",
    "yearly=kw kw=100 pf=-0.8",
    "yearly=kw kw=100 kvar=50",
    "kw=100 pf=0.8 yearly=kva",
    "yearly=kva kw=0 kvar=0",
    "kw=100 pf=0.9 yearly=plain status=fixed",
]


@pytest.fixture
def write(tmp_path):
    def master(*lines):
        (path := tmp_path / "master.dss").write_text(HEAD + "\n".join(lines) + TAIL)
        return path

    return master


def stepped(master, series, rows, measure, scratch=None):
    """What `measure` finds in OpenDSS at each of these rows."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss, step = opendssdirect.NewContext(), (series.time[1] - series.time[0]).total_seconds()
    dss.Basic.DataPath(str(scratch or master.parent))  # for the traces that a feeder may ask for
    dss.Text.Commands([f'redirect "{master}"', f"set mode=yearly number=1 stepsize={step}s"])
    dss.Text.Command("set controlmode=off tolerance=1e-9 maxiterations=100")
    found = []
    for row in rows:
        dss.Text.Command(f"set hour={row * step // 3600:.0f} sec={row * step % 3600}")
        dss.Solution.Solve()
        found.append(measure(dss))
    return np.array(found)


def powers(names):
    def measure(dss):
        for name in names:
            dss.Circuit.SetActiveElement(name)
            yield complex(*dss.CktElement.TotalPowers()[:2])

    return lambda dss: list(measure(dss))


def test_every_kind_of_shape_is_applied_as_opendss_does(write):
    master = write(
        *(f"new load.l{number} bus1=x {text}" for number, text in enumerate(LOADS)),
        "new pvsystem.p bus1=x pmpp=100 kva=200 irradiance=0.8 %cutin=0 %cutout=0 daily=plain",
        "new pvsystem.q bus1=x pmpp=100 kva=200 irradiance=0.8",
        "set loadmult=0.7",
    )
    feeder = read_feeder(master)
    series = read_load_shapes(master, feeder, year=2030)
    # The shapes last 3, 8, 1.25 and 6 hours, so all repeat after 120.
    assert series.time.equals(pd.date_range("2030-01-01", periods=480, freq="15min"))
    theirs = stepped(master, series, range(480), powers([*feeder.loads.names, *feeder.pv.names]))
    assert_allclose(drawn_kva(series, feeder), theirs[:, :-2], rtol=2e-4, atol=1e-3)
    assert_allclose(80 * series.pv_output, -theirs[:, -2:].real, atol=1e-3)
    assert not any("load.l11" in note for note in series.notes)


def test_daily_shapes_give_one_day_and_what_is_held_is_told(write):
    master = write(
        "new load.a bus1=x kw=100 daily=plain",
        "new load.b bus1=x kw=100 daily=plain",
        "new load.exempt bus1=x kw=100 daily=plain status=exempt",
        "new generator.g bus1=x kw=10 daily=plain",
    )
    series = read_load_shapes(master, read_feeder(master))
    assert series.load_scale.tolist() == [[0.2] * 2, [0.9] * 2, [0.4] * 2] * 8
    assert series.loads.shapes.shape == (24, 1)
    assert (series.reactive_scale, series.pv_output) == (None, None)
    (note,) = series.notes
    assert note.endswith("whatever their shapes: load.exempt, generator.g")


def test_a_feeder_with_no_shapes_is_refused(write):
    master = write("new load.a bus1=x kw=100")
    with pytest.raises(InputError, match=r"master\.dss: no variable load .* yearly or daily shape"):
        read_load_shapes(master, read_feeder(master))


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "count"),
    [("ckt24/master_ckt24.dss", 8760), ("euroLV/Master.dss", 1440), ("nandoLV28/Master.txt", 288)],
)
def test_published_shapes(reference, name, count, tmp_path):
    """Each load is made one of constant power at any voltage, so that it shows its shape."""
    master = reference / "feeders" / name
    feeder = read_feeder(master)
    series = read_load_shapes(master, feeder)
    assert len(series) == count

    def measure(dss):
        dss.Text.Command("batchedit load..* model=1 vminpu=0.5 vmaxpu=2")
        dss.Solution.SolveSnap()
        return powers(feeder.loads.names)(dss)

    rows = [0, count // 2, count - 1]
    ours = [drawn_kva(series.part(slice(row, row + 1)), feeder)[0] for row in rows]
    assert_allclose(ours, stepped(master, series, rows, measure, tmp_path), rtol=1e-4, atol=1e-4)
