"""Small PyPSA networks as plain data, to be built with PyPSA or as a stand-in for its Network."""

import random
from collections import defaultdict
from dataclasses import dataclass, field

import pandas as pd

TABLES = {
    "Bus": "buses",
    "LineType": "line_types",
    "Line": "lines",
    "Transformer": "transformers",
    "Link": "links",
    "Load": "loads",
    "Generator": "generators",
    "StorageUnit": "storage_units",
    "Store": "stores",
    "GlobalConstraint": "global_constraints",
    "Process": "processes",
}


class Network:
    """What the reader uses of a `pypsa.Network`. Its tables hold only what was given."""

    __module__ = "pypsa.networks"
    pypsa_version = "1.4.0"

    def calculate_dependent_values(self):
        """PyPSA fills in carriers and per-unit values here."""


@dataclass
class Plan:
    """`rows` are the arguments of PyPSA's `add`, in which a list is a series."""

    periods: int = 2
    hours: float = 1.0
    start: str = "2030-06-01 22:00"
    rows: dict = field(default_factory=dict)

    def add(self, kind, name, **attributes):
        self.rows.setdefault((kind, name), {}).update(attributes)
        return self

    @property
    def snapshots(self):
        step = pd.Timedelta(hours=self.hours)
        return pd.date_range(self.start, periods=self.periods, freq=step, name="snapshot")

    def stand_in(self):
        network = Network()
        index = network.snapshots = self.snapshots
        weightings = ["objective", "stores", "generators"]
        network.snapshot_weightings = pd.DataFrame(self.hours, index, weightings)
        for kind, table in TABLES.items():
            static, series = {}, defaultdict(dict)
            for (own, name), given in self.rows.items():
                if own == kind:
                    static[name] = {k: e for k, e in given.items() if not isinstance(e, list)}
                    for key in given.keys() - static[name].keys():
                        series[key][name] = given[key]
            setattr(network, table, pd.DataFrame(list(static.values()), list(static)))
            setattr(network, f"{table}_t", {k: pd.DataFrame(e, index) for k, e in series.items()})
        return network

    def built(self, pypsa):
        network = pypsa.Network()
        network.set_snapshots(self.snapshots)
        network.snapshot_weightings = network.snapshot_weightings * self.hours
        for (kind, name), given in self.rows.items():
            series = {k: pd.Series(e, self.snapshots) for k, e in given.items() if type(e) is list}
            network.add(kind, name, **given | series)
        return network


def two_buses(periods=2):
    """100 MW of load, with 60 MW of a $10 unit behind a line and a $50 unit beside it."""
    plan = Plan(periods).add("Bus", "a").add("Bus", "b")
    plan.add("Line", "ab", bus0="a", bus1="b", x=0.1, s_nom=60.0)
    plan.add("Generator", "cheap", bus="a", p_nom=200.0, marginal_cost=10.0)
    plan.add("Generator", "dear", bus="b", p_nom=200.0, marginal_cost=50.0)
    return plan.add("Load", "town", bus="b", p_set=100.0)


class _Dice(random.Random):
    periods = 5

    def number(self, low, high):
        return round(low + (high - low) * self.random(), 3)

    def series(self, low, high):
        return [self.number(low, high) for _ in range(self.periods)]

    def either(self, low, high):
        return self.series(low, high) if self.random() < 0.5 else self.number(low, high)

    def pick(self, *options):
        return options[int(self.random() * len(options))]

    def bus(self):
        return self.pick(*"0123")

    def some(self, **attributes):
        return {name: value for name, value in attributes.items() if self.random() < 0.5}


def random_plan(feature, seed):
    """A meshed, congested network of four buses, with one of the `FEATURES` or all that combine."""
    dice = _Dice(f"{feature} {seed}")
    plan = Plan(dice.periods, dice.pick(1.0, 1.0, 0.5, 3.0))
    for bus in "0123":
        plan.add("Bus", bus, v_nom=dice.pick(110.0, 220.0))
        plan.add("Load", bus, bus=bus, p_set=dice.series(20, 120))
        price = dice.number(10, 90)
        plan.add("Generator", bus, bus=bus, p_nom=dice.number(40, 200), marginal_cost=price)
        plan.add("Generator", f"peak {bus}", bus=bus, p_nom=900.0, marginal_cost=price + 200)
        plan.add("Generator", f"dump {bus}", bus=bus, p_nom=900.0, sign=-1.0, marginal_cost=price)
    for name, (one, other) in enumerate(("01", "12", "23", "30", "02")):
        x, mw = dice.number(5, 30), dice.number(20, 70)
        plan.add("Line", str(name), bus0=one, bus1=other, x=x, s_nom=mw)
    for name in [e for e in FEATURES if e != "quadratic"] if feature == "all" else [feature]:
        FEATURES[name](plan, dice)
    return plan


def _lines(plan, dice):
    plan.add("LineType", "own", x_per_length=dice.number(0.2, 0.5), r_per_length=0.1)
    for name, kind in (("0", "own"), ("1", "Al/St 240/40 2-bundle 220.0")):
        plan.add("Line", name, type=kind, length=dice.number(20, 90), num_parallel=dice.pick(1, 2))
    plan.add("Line", "2", s_max_pu=dice.either(0.4, 1), **dice.some(v_ang_max=dice.number(0.5, 2)))
    plan.add("Line", "4", **dice.some(active=False, s_max_pu=[1, 0, 1, 0.5, 1]))


def _transformers(plan, dice):
    more = dice.some(tap_ratio=dice.number(0.9, 1.1), s_max_pu=dice.either(0.5, 1), v_ang_max=2.0)
    shift, mw = dice.number(-1, 1), dice.number(30, 90)
    plan.add("Transformer", "2", bus0="1", bus1="3", x=0.1, s_nom=mw, phase_shift=shift, **more)
    typed = {"tap_position": dice.pick(-4, 0, 7), "num_parallel": dice.pick(1, 2)}
    plan.add("Transformer", "typed", bus0="2", bus1="1", type="100 MVA 220/110 kV", **typed)


def _links(plan, dice):
    for bus in "xyz":
        plan.add("Bus", bus, carrier="DC", v_nom=400.0)
    for name in ("xy", "yz", "zx"):
        r, mw = dice.number(1, 9), dice.number(10, 40)
        plan.add("Line", name, bus0=name[0], bus1=name[1], r=r, x=1.0, s_nom=mw)
    for name, bus in zip("012", "xyz", strict=True):
        cap, efficiency = dice.series(0, 1), dice.pick(1.0, dice.number(0.8, 1))
        limits = dice.pick(
            {"p_min_pu": -1.0},
            {"p_min_pu": -0.4, "p_max_pu": 0.8},
            {"p_max_pu": cap},
            {"p_max_pu": cap, "p_min_pu": [-each for each in cap]},
        )
        plan.add("Link", name, bus0=name, bus1=bus, p_nom=50.0, efficiency=efficiency, **limits)
    plan.add("Link", "set", bus0="3", bus1="0", p_nom=30.0, p_set=dice.number(0, 30))
    plan.add("Link", "boundless", bus0="1", bus1="3", p_nom=float("inf"), efficiency=0.6)


def _generators(plan, dice):
    nan = float("nan")
    for name, attributes in {
        "wind": {"p_max_pu": dice.series(0, 1), "marginal_cost": dice.number(-20, 5)},
        "river": {"p_max_pu": dice.series(0.5, 1), "p_min_pu": dice.either(0, 0.5)},
        "gas": {"marginal_cost": dice.series(5, 90), "p_max_pu": dice.either(0.3, 1)},
        "fixed": {"p_set": dice.either(0, 40), "marginal_cost": dice.number(0, 90)},
        "partly": {"p_set": [nan, 10.0, nan, 35.0, nan], "marginal_cost": 45.0},
        "trade": {"p_min_pu": dice.either(-1, 0), "marginal_cost": dice.either(20, 70)},
        "buyer": {"sign": -1.0, "p_max_pu": dice.either(0, 1), "marginal_cost": -60.0},
        "kW": {"sign": 0.001, "p_nom": 2e4, "marginal_cost": dice.number(0.01, 0.09)},
        "hydro": {"e_sum_max": dice.number(10, 90), "marginal_cost": 1.0},
        "retired": {"active": False},
        "none": {"p_nom": 0.0},
    }.items():
        plan.add("Generator", name, **{"bus": dice.bus(), "p_nom": 40.0} | attributes)
    plan.add("Load", "roof", bus=dice.bus(), sign=1.0, p_set=dice.either(0, 20))
    plan.add("Load", "closed", bus=dice.bus(), active=False, p_set=50.0)


def _quadratic(plan, dice):
    for name in "012":
        more = dice.some(p_min_pu=0.2, marginal_cost=dice.series(10, 50))
        plan.add("Generator", name, marginal_cost_quadratic=dice.number(0.02, 0.4), **more)


def _ramps(plan, dice):
    for name in "23":
        limits = dice.some(ramp_limit_up=dice.number(0.05, 0.3), ramp_limit_down=0.1)
        plan.add("Generator", name, p_init=dice.number(0, 40), **limits, **dice.some(p_min_pu=0.04))


def _commitment(plan, dice):
    for name in ("coal", "oil", "lignite"):
        ramps = dict.fromkeys(("up", "down"), 0.3) | dict.fromkeys(("start_up", "shut_down"), 0.6)
        ramps = {f"ramp_limit_{side}": limit for side, limit in ramps.items()} | {"p_init": 70.0}
        past = dice.pick({}, {"up_time_before": 2}, {"up_time_before": 0}, {"down_time_before": 1})
        plan.add(
            "Generator",
            name,
            bus=dice.bus(),
            committable=True,
            p_nom=120.0,
            p_min_pu=dice.number(0.3, 0.55),
            marginal_cost=dice.either(10, 70),
            **past,
            **dice.pick({}, ramps),
            **dice.some(
                min_up_time=dice.pick(2, 3, 4),
                min_down_time=dice.pick(2, 3),
                start_up_cost=dice.number(50, 900),
                shut_down_cost=dice.number(50, 400),
                stand_by_cost=dice.number(50, 600),
                p_max_pu=dice.series(0.7, 1),
            ),
        )


def _storage(plan, dice):
    # Below zero, so that PyPSA's freedom to charge and discharge at once is kept.
    plan.add("Generator", "subsidised", bus="0", p_nom=5.0, marginal_cost=-1.0)
    for name in ("1", "pumped"):
        more = dice.some(
            efficiency_store=dice.either(0.7, 1),
            efficiency_dispatch=dice.either(0.7, 1),
            state_of_charge_initial=dice.number(0, 30),
            standing_loss=dice.either(0, 0.1),
            marginal_cost=dice.either(0, 9),
            p_min_pu=dice.either(-1, -0.5),
            p_max_pu=dice.either(0.3, 1),
            state_of_charge_set=[float("nan")] * 4 + [12.0],
        )
        plan.add("StorageUnit", name, bus=dice.bus(), p_nom=30.0, max_hours=2.0, **more)


def _inflow(plan, dice):
    for name, own in (
        ("dam", {"p_min_pu": 0.0, "efficiency_store": 0.0, "marginal_cost": dice.pick(0.0, 25.0)}),
        ("lake", {"efficiency_store": 0.8}),
        ("weir", {"p_min_pu": 0.0, "max_hours": 0.0, "state_of_charge_initial": 0.0}),
    ):
        more = dice.some(standing_loss=0.05, p_max_pu=dice.series(0, 1), state_of_charge_initial=9)
        common = {"bus": dice.bus(), "p_nom": 30.0, "efficiency_dispatch": 0.9, "max_hours": 1.5}
        plan.add("StorageUnit", name, inflow=dice.either(0, 50), **common | more | own)


def _stores(plan, dice):
    plan.add("Bus", "hydrogen", carrier="H2")
    plan.add("Link", "in", bus0=dice.bus(), bus1="hydrogen", p_nom=40.0, efficiency=0.9)
    plan.add("Link", "out", bus0="hydrogen", bus1=dice.bus(), p_nom=40.0, efficiency=0.8)
    for name, bus in (("cavern", "hydrogen"), ("3", "3")):
        more = dice.some(
            e_min_pu=dice.either(0, 0.2),
            e_max_pu=dice.either(0.6, 1),
            standing_loss=0.03,
            marginal_cost=dice.either(0, 9),
        )
        plan.add("Store", name, bus=bus, e_nom=60.0, e_initial=dice.number(15, 35), **more)


FEATURES = {
    each.__name__[1:]: each
    for each in (
        *(_lines, _transformers, _links, _generators, _quadratic, _ramps, _commitment),
        *(_storage, _inflow, _stores),
    )
}
