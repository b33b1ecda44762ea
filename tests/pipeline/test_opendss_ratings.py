"""Ratings, against what the files state and hand calculation."""

from math import inf, sqrt

import pytest

from optimization.distribution import PowerFlow
from pipeline.inputs.opendss import read_feeder
from tests.pipeline.opendss_judge import solved, write

WIRE = "rac=0.3 gmrac=0.02 diam=0.7 runits=mi gmrunits=ft radunits=in"
CABLE = f"{WIRE} inslayer=0.22 diains=1.06 diacable=1.29"
LIBRARY = f"""
new linecode.plain nphases=1 r1=1
new linecode.rated nphases=1 r1=1
~ norm=400 emerg=600
new linecode.copy like=rated
new linecode.seasons nphases=1 r1=1 seasons=2 ratings=[30 20]
new wiredata.plain {WIRE}
new wiredata.rated {WIRE} normamps=400
new wiredata.both {WIRE} normamps=200 emergamps=300
new wiredata.seasons {WIRE} seasons=2 ratings=[30 20]
new cndata.cn {CABLE} k=13 diastrand=0.064 rstrand=14 normamps=400
new tsdata.ts {CABLE} diashield=1.2 tapelayer=0.005 tapelap=20 normamps=165
new linespacing.one nconds=1 nphases=1 x=[0] h=[28] units=ft
new linespacing.buried nconds=1 nphases=1 x=[0] h=[-4] units=ft
new linegeometry.cn nconds=1 nphases=1 cond=1 cncable=cn x=0 h=-4 units=ft
new linegeometry.own nconds=1 nphases=1 cond=1 wire=plain x=0 h=28 units=ft normamps=400
""" + "".join(
    f"new linegeometry.{wire} nconds=1 nphases=1 cond=1 wire={wire} x=0 h=28 units=ft\n"
    for wire in ("plain", "rated", "both", "seasons")
)
LINES = {
    "r1=1": (inf, inf),
    "linecode=plain": (inf, inf),
    "linecode=plain norm=400": (400, 400),
    "linecode=plain\nedit line.{name} NormAmps = (400.0)": (400, 400),
    "linecode=plain\nline.{name}.normamps=4e2": (400, 400),
    "linecode=plain\nbatchedit line.{name}$ no=400": (400, 400),
    "linecode=plain linetype=oh 400 500": (400, 500),
    "linecode=plain normamps=(100 2 *)": (200, 200),
    "linecode=plain normamps=200 emergamps=300": (200, 300),
    "linecode=plain emergamps=250": (250, 250),
    "linecode=plain normamps=700": (700, 700),
    "linecode=plain normamps=700 seasons=1 ratings=[400]": (700, 700),
    "linecode=plain ratings=[55]": (55, 55),
    "linecode=plain normamps=25 seasons=2 ratings=[40 30]": (25, 25),
    "normamps=100 linecode=plain": (inf, inf),
    "linecode=rated": (400, 600),
    "linecode=copy": (400, 600),
    "like=n15": (400, 600),
    "linecode=seasons": (20, 20),
    "geometry=plain": (inf, inf),
    "geometry=rated": (400, 400),
    "geometry=both": (200, 300),
    "geometry=own": (400, 400),
    "geometry=seasons": (20, 20),
    "geometry=cn": (400, 400),
    "spacing=one wires=[rated]": (400, 400),
    "spacing=one wires=[plain]": (inf, inf),
    "spacing=buried tscables=[ts]": (165, 165),
}


def ratings(master):
    conductors = read_feeder(master).conductors
    columns = conductors.rating_a, conductors.emergency_a, conductors.nameplate
    return dict(zip(conductors.names, zip(*columns, strict=True), strict=True))


def test_every_way_to_rate_a_line(tmp_path):
    body = LIBRARY
    for n, fields in enumerate(LINES):
        body += f"new line.n{n} phases=1 bus1=a.1 bus2=b{n}.1 {fields.format(name=f'n{n}')}"
        body += f"\nedit line.n{n} bus1=a.1 bus2=b{n}.1\n"
    found = ratings(write(tmp_path, body))
    assert {fields: found[f"line.n{n}.1"][:2] for n, fields in enumerate(LINES)} == LINES


def test_percent_normal_needs_a_stated_emergency_rating(tmp_path):
    body = "new line.e bus1=a bus2=b emergamps=600\nnew line.n bus1=a bus2=c normamps=90\n"
    found = ratings(write(tmp_path, body + "set %normal=75"))
    assert [found[f"line.{name}.1"][:2] for name in ("l1", "e", "n")] == [
        (inf, inf),
        (450, 600),
        (90, 90),
    ]


@pytest.mark.parametrize(("options", "amperes"), [("", 20), ("seasonrating=yes", 30)])
def test_a_selected_season_has_its_own_rating(tmp_path, options, amperes):
    body = "new line.l2 bus1=a bus2=b seasons=3 ratings=[20 30 40]\n"
    body += f"new xycurve.s npts=2 xarray=[0 8760] yarray=[1 1]\nset seasonsignal=s {options}"
    assert ratings(write(tmp_path, body))["line.l2.1"][0] == amperes


def test_reactors_and_capacitors_are_rated_only_if_stated(tmp_path):
    body = """
    new reactor.r bus1=a bus2=b x=1 r=.1 normamps=20
    new reactor.e bus1=a bus2=c x=1 r=.1 norm=20 emergamps=30
    new reactor.none bus1=a kvar=100
    new capacitor.series bus1=a bus2=d kvar=9000 normamps=50
    new capacitor.none bus1=a kvar=100
    """
    found = {name: each[:2] for name, each in ratings(write(tmp_path, body)).items()}
    assert {name: each for name, each in found.items() if name.endswith(".3")} == {
        "line.l1.3": (inf, inf),
        "reactor.r.3": (20, 20),
        "reactor.e.3": (20, 30),
        "capacitor.series.3": (50, 50),
    }


@pytest.mark.parametrize(
    ("fields", "kva", "emergency_kva", "nameplate"),
    [
        ("kvs=[7.2 0.277]", None, None, None),
        ("xfmrcode=bare", None, None, None),
        ("kvs=[7.2 0.277] kvas=[1000 1000]", 1000, 1000, True),
        ("wdg=1 kv=7.2 kva=72 wdg=2 kv=0.277 emerghkva=108", 72, 108, True),
        ("xfmrcode=plain", 50, 50, True),
        ("xfmrcode=plain normhkva=55", 55, 55, False),
        ("xfmrcode=rated", 36, 90, False),
        ("xfmrcode=rated kvas=[72 72]", 72, 72, True),
        ("like=first", 36, 90, False),
        ("xfmrcode=plain seasons=2 ratings=[60 45]", 45, 45, False),
        ("xfmrcode=plain seasons=1 ratings=[1100]", 50, 50, True),
    ],
)
def test_every_way_to_rate_a_transformer(tmp_path, fields, kva, emergency_kva, nameplate):
    body = f"""
    new xfmrcode.bare phases=1 kvs=[7.2 0.277]
    new xfmrcode.plain phases=1 kvs=[7.2 0.277] kvas=[50 50]
    new xfmrcode.rated phases=1 kvs=[7.2 0.277] kvas=[50 50] normhkva=36 emerghkva=90
    new transformer.first xfmrcode=rated buses=[a.1 b.1]
    new transformer.t phases=1 {fields} buses=[a.1 c.1]
    """
    found = ratings(write(tmp_path, body))
    rows = [each for name, each in found.items() if name.startswith("transformer.t.")]
    assert rows == ([pytest.approx((kva / 7.2, emergency_kva / 7.2, nameplate))] if kva else [])


BANK = "new transformer.t buses=[a lv] kvs=[12.47 0.48] kvas=[300 300] xhl=0.1 %loadloss=0.1 "
POLE = "new transformer.t phases=1 buses=[a.1 lv.1] kvs=[7.2 0.277] xhl=0.1 %loadloss=0.1 "
ON_ONE = "\nnew load.x phases=1 bus1=lv.1 kv=0.277 kw=120 pf=1 model=5"
EXPORT = "\nnew generator.x phases=1 bus1=lv.1 kv=0.277 kw=120 pf=1"


@pytest.mark.parametrize(
    ("body", "worst", "loading"),
    [
        (BANK + ON_ONE, "transformer.t.1", 1.2),
        (BANK + "conns=[delta wye]" + ON_ONE, "transformer.t.winding2.1", 1.2),
        (POLE + "kvas=[200 100]" + ON_ONE, "transformer.t.winding2.1", 1.2),
        (POLE + "kvas=[100 100] taps=[1 0.97]" + ON_ONE, "transformer.t.winding2.1", 1.2),
        (POLE + "kvas=[100 100] %noloadloss=1" + EXPORT, "transformer.t.winding2.1", 1.17),
        (
            # Two thirds of the 180 kVA go through one coil of 100 kVA.
            BANK + "conns=[delta delta]\n"
            "new load.x phases=1 bus1=lv.1.2 conn=delta kv=0.48 kw=180 pf=1 model=5",
            "transformer.t.winding1.1.2",
            1.2,
        ),
        (
            "new transformer.t phases=1 windings=3 buses=[a.1 lv.1.0 lv.0.2] kvs=[7.2 0.12 0.12] "
            "kvas=[50 25 25] xhl=0.1 xht=0.1 xlt=0.1\n"
            "new load.x phases=1 bus1=lv.2 kv=0.12 kw=30 pf=1 model=5",
            "transformer.t.winding3.2",
            1.2,
        ),
    ],
)
def test_an_overload_of_any_winding_shows(tmp_path, body, worst, loading):
    feeder = read_feeder(write(tmp_path, body))
    share = PowerFlow(feeder).solve().current_a[0] / feeder.conductors.rating_a
    assert feeder.conductors.names[share.argmax()] == worst
    assert share.max() == pytest.approx(loading, abs=0.01)


def test_a_winding_that_cannot_bind_first_has_no_rows(tmp_path):
    names = read_feeder(write(tmp_path, BANK)).conductors.names
    assert names[3:] == ("transformer.t.1", "transformer.t.2", "transformer.t.3")


def test_an_autotransformers_currents_are_opendsss(tmp_path):
    body = "new autotrans.t buses=[a b] kvs=[12.47 4.16] kvas=[900 900] xhx=2\n"
    master = write(tmp_path, body + "new load.x bus1=b kv=4.16 kw=500")
    feeder, dss = read_feeder(master), solved(master)
    dss.Circuit.SetActiveElement("autotrans.t")
    theirs = dss.CktElement.CurrentsMagAng()[::2]
    rows = [feeder.conductors.names.index(f"autotrans.t.{part}") for part in ("1", "winding2.1")]
    ours = PowerFlow(feeder).solve().current_a[0, rows]
    assert ours == pytest.approx([theirs[0], theirs[len(theirs) // 2]], rel=1e-5)
    amperes = [900 / sqrt(3) / kv for kv in (12.47, 4.16)]
    assert feeder.conductors.rating_a[rows] == pytest.approx(amperes)
