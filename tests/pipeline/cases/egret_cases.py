"""Small seeded cases in Egret's format, each with some of its features."""

from random import Random

PERIODS = 6
FEATURES = (
    "plain",
    "fuel",
    "polynomial",
    "derate",
    "minimum",
    "quarter_hours",
    "storage",
    "transformer",
    "link",
    "outage",
    "soft_limit",
    "interface",
    "contingency",
    "security",
    "loads",
    "reserve",
    "services",
    "zones",
)


def series(values):
    return {"data_type": "time_series", "values": list(values)}


class Instance:
    """Four units and a wind farm on three buses. A feature is the method of that name."""

    def __init__(self, seed, *features):
        self.draw = Random(seed).random
        self.units = {f"g{n}": self.unit(bus, n) for n, bus in enumerate("aabc")}
        wind = {"generator_type": "renewable", "bus": "b", "p_min": 0, "p_max": self.path(0, 30)}
        self.branch = {
            ends: {"from_bus": ends[0], "to_bus": ends[1], "branch_type": "line"}
            | {"reactance": self.whole(5, 15) / 100, "rating_long_term": self.whole(70, 110)}
            for ends in ("ab", "bc", "ac")
        }
        self.elements = {
            "bus": {bus: {} for bus in "abc"},
            "load": {bus: {"bus": bus, "p_load": self.path(55, 100)} for bus in "bc"},
            "generator": self.units | {"wind": wind},
            "branch": self.branch,
        }
        self.system = {
            "time_keys": [str(period) for period in range(PERIODS)],
            "time_period_length_minutes": 60,
            "baseMVA": 100,
            "reference_bus": "a",
            "reference_bus_angle": 0,
            "load_mismatch_cost": 2000,
        }
        self.content = {"elements": self.elements, "system": self.system}
        for feature in features:
            getattr(self, feature)()

    def whole(self, low, high):
        return low + int(self.draw() * (high - low + 1))

    def path(self, low, high):
        return series(self.whole(low, high) for _ in range(PERIODS))

    def unit(self, bus, rank):
        low, down, price = self.whole(10, 25), self.whole(1, 2), self.whole(10, 19) + 10 * rank
        on, base, start = rank < 2 or self.whole(0, 1), self.whole(200, 600), self.whole(0, 300)
        points = [[low, base], [low + 30, base + 30 * price], [low + 80, base + 90 * price]]
        return {
            "generator_type": "thermal",
            "bus": bus,
            "p_min": low,
            "p_max": low + self.whole(60, 90),
            "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points},
            "startup_cost": [[down, start], [down + 2, start + 250]],
            "shutdown_cost": self.whole(0, 50),
            "ramp_up_60min": self.whole(40, 90),
            "ramp_down_60min": self.whole(40, 90),
            "min_up_time": self.whole(1, 3),
            "min_down_time": down,
            "initial_status": self.whole(1, 3) * (1 if on else -1),
            "initial_p_output": (low + self.whole(10, 40)) * on,
        }

    def plain(self):
        self.units["g1"] |= {"startup_capacity": 40, "shutdown_capacity": 30}
        self.units["g3"] |= {"fixed_commitment": series([None, None, None, 1, None, None])}
        self.elements["generator"]["spare"] = self.unit("c", 0) | {"in_service": False}

    def fuel(self):
        for name, price in (("g0", self.path(1, 3)), ("g1", 1.5), ("g2", 0.5)):
            unit = self.units[name]
            curve = {"data_type": "fuel_curve", "values": unit.pop("p_cost")["values"]}
            unit |= {"p_fuel": curve, "fuel_cost": price}
        unit |= {"startup_fuel": unit.pop("startup_cost"), "non_fuel_startup_cost": 40}
        unit |= {"non_fuel_no_load_cost": 70}

    def polynomial(self):
        terms = {"0": 100, "1": 12, "2": self.whole(5, 20) / 100}
        self.units["g3"]["p_cost"] |= {"cost_curve_type": "polynomial", "values": terms}

    def derate(self):
        self.units["g0"] |= {"p_max": self.path(45, 110), "startup_capacity": 40}

    def minimum(self):
        unit = self.units["g2"]
        unit |= {"p_min": self.path(20, 45), "startup_capacity": 200, "shutdown_capacity": 200}
        unit |= {"ramp_up_60min": 400, "ramp_down_60min": 400}

    def quarter_hours(self):
        self.system["time_period_length_minutes"] = 15
        for unit in self.units.values():
            unit |= {key: 4 * unit[key] for key in ("ramp_up_60min", "ramp_down_60min")}

    def storage(self):
        ramps = {f"ramp_{a}_{b}_60min": 500 for a in ("up", "down") for b in ("input", "output")}
        self.elements["storage"] = {
            "g0": ramps
            | {"bus": "c", "energy_capacity": 60, "max_charge_rate": 25, "max_discharge_rate": 30}
            | {"min_discharge_rate": 8, "charge_efficiency": 0.9, "discharge_efficienty": 0.95}
            | {"retention_rate_60min": 0.98, "charge_cost": 1, "discharge_cost": 2}
            | {"minimum_state_of_charge": 0.1, "end_state_of_charge": 0.3}
        }

    def transformer(self):
        self.branch["ac"] |= {"branch_type": "transformer", "rating_long_term": 60}
        self.branch["ac"] |= {"transformer_tap_ratio": 0.95, "transformer_phase_shift": -1.5}
        self.elements["shunt"] = {"s": {"bus": "b", "shunt_type": "fixed", "gs": 4, "bs": 9}}

    def link(self):
        self.branch["ac"]["rating_long_term"] = 35
        link = {"from_bus": "c", "to_bus": "a", "rating_long_term": 20}
        self.elements["dc_branch"] = {"ac": link | {"planned_outage": series([0, 0, 1, 0, 0, 0])}}

    def outage(self):
        self.branch["ab"]["planned_outage"] = series([False, True, True, False, False, False])

    def soft_limit(self):
        self.branch["ac"] |= {"rating_long_term": 30, "violation_penalty": self.whole(5, 40)}

    def interface(self):
        limits = {"minimum_limit": -self.whole(30, 50), "maximum_limit": 10}
        lines = {"lines": ["ac", "bc"], "line_orientation": [-1, 1], "violation_penalty": 25}
        self.elements["interface"] = {"cut": limits | lines}

    def contingency(self):
        self.elements["contingency"] = {"lost": {"branch_contingency": "ac"}}
        self.system["contingency_flow_violation_cost"] = 1e5
        for branch in self.branch.values():
            branch["rating_emergency"] = self.whole(85, 110)

    def security(self):
        weights = {"data_type": "coefs", "values": {"generator": {"g0": 1, "wind": 0.5}}}
        self.elements["security_constraint"] = {
            "nomogram": {"security_constraint_type": "pg", "coefs": weights}
            | {"upper_bound": self.path(50, 80), "violation_penalty": 15}
        }

    def loads(self):
        shares = {"data_type": "load_distribution_factor", "values": {"a": 0.25, "c": 0.75}}
        self.elements["load"]["spread"] = {"bus": shares, "p_load": 16}
        self.elements["load"]["g1"] = {"bus": "c", "p_load": 20, "p_price": self.path(10, 50)}
        self.elements["generator"]["wind"] |= {"p_cost": self.path(-5, 30)}

    def reserve(self):
        self.system |= {"reserve_requirement": self.path(20, 60), "reserve_shortfall_cost": 30}

    def services(self):
        self.system |= {"regulation_up_requirement": 5, "regulation_down_requirement": 4}
        self.system |= {"spinning_reserve_requirement": self.path(8, 14)}
        self.system |= {"flexible_ramp_down_requirement": self.path(5, 10)}
        for name in ("g0", "g2", "g3"):
            unit = self.units[name]
            unit |= {"agc_capable": True, "p_min_agc": unit["p_min"], "p_max_agc": unit["p_max"]}
            unit |= {"ramp_agc": 5}

    def zones(self):
        self.system |= {"spinning_reserve_requirement": 16, "spinning_reserve_penalty_price": 60}
        self.elements["area"] = {"east": {"spinning_reserve_requirement": self.path(4, 9)}}
        for name, unit in self.units.items():
            unit |= {"area": "east" if name in ("g2", "g3") else "west", "zone": "all"}
        self.units["g0"]["spinning_cost"] = 3
