"""UnitCommitment.jl's problem, stated plainly from its description, with angles and big bounds."""

import pyomo.environ as pyo

BIG = 1e4


def highs_optimum(model):
    """None if the model is infeasible."""
    solver = pyo.SolverFactory("appsi_highs")
    solver.options |= {"mip_rel_gap": 0, "threads": 1}
    answer = solver.solve(model, load_solutions=False)
    return answer.problem.upper_bound if pyo.check_optimal_termination(answer) else None


class Ucjl:
    """A file of version 0.3 or later with an initial state, lines as before 0.5, no flexiramp."""

    def __init__(self, file):
        parameters = file["Parameters"]
        self.file, self.an_hour = file, 60 // parameters.get("Time step (min)", 60)
        self.steps = range(parameters["Time horizon (h)"] * self.an_hour)
        self.model = pyo.ConcreteModel()
        self.model.real, self.model.binary = pyo.VarList(), pyo.VarList(within=pyo.Binary)
        self.model.rows = pyo.ConstraintList()
        self.cost, self.require = 0, self.model.rows.add
        self.net = {(bus, t): 0 for bus in file["Buses"] for t in self.steps}
        self.held = {(name, t): 0 for name in file.get("Reserves", {}) for t in self.steps}

    def optimum(self):
        file = self.file
        for each in file["Generators"].values():
            (self.profiled if each.get("Type") == "Profiled" else self.thermal)(each)
        for each in file.get("Storage units", {}).values():
            self.storage(each)
        for t in self.steps:
            for each in file.get("Price-sensitive loads", {}).values():
                price = -at(each, "Revenue ($/MW)", t)
                self.net[each["Bus"], t] -= self.real(0, at(each, "Demand (MW)", t), price)
            for name, each in file["Buses"].items():
                load = at(each, "Load (MW)", t)
                price = file["Parameters"].get("Power balance penalty ($/MW)", 1000)
                self.net[name, t] += self.real(0, load, price) - load
            for name, each in file.get("Reserves", {}).items():
                short = self.real(0, None, each["Shortfall penalty ($/MW)"])
                self.require(self.held[name, t] + short >= at(each, "Amount (MW)", t))
            self.network(t)
        self.model.objective = pyo.Objective(expr=self.cost)
        return highs_optimum(self.model)

    def real(self, low=None, high=None, price=0):
        variable = self.model.real.add()
        variable.bounds = low, high
        self.cost += price * variable
        return variable

    def profiled(self, each):
        for t in self.steps:
            low, high = at(each, "Minimum power (MW)", t, 0), at(each, "Maximum power (MW)", t)
            self.net[each["Bus"], t] += self.real(low, high, at(each, "Cost ($/MW)", t))

    def thermal(self, each):
        since = each["Initial status (h)"] * self.an_hour
        on = {t: int((since > 0) == (-t <= abs(since))) for t in range(-50, 0)}
        on |= {t: self.model.binary.add() for t in self.steps}
        up, down, start, stop = (
            each.get(f"{name} limit (MW)", BIG)
            for name in ("Ramp up", "Ramp down", "Startup", "Shutdown")
        )
        before = each["Initial power (MW)"]
        for t in self.steps:
            mw, usd = (
                [point[t] if isinstance(point, list) else point for point in each[key]]
                for key in ("Production cost curve (MW)", "Production cost curve ($)")
            )
            weights = [self.real(0, 1, cost) for cost in usd]
            power = sum(weight * point for weight, point in zip(weights, mw, strict=True))
            self.require(sum(weights) == on[t])
            self.net[each["Bus"], t] += power
            reach = power
            for name in each.get("Reserve eligibility", []):
                award = self.real(0)
                self.held[name, t] += award
                reach = reach + award
            self.require(reach <= mw[-1] * on[t])
            self.require(reach - before <= up * on[t - 1] + start * (1 - on[t - 1]))
            self.require(before - power <= down * on[t] + stop * (1 - on[t]))
            before = power
            if (status := at(each, "Commitment status", t)) is not None or each.get("Must run?"):
                self.require(on[t] == int(status is not False))
            for back in range(2, each.get("Minimum uptime (h)", 1) * self.an_hour + 1):
                self.require(on[t] >= on[t - back + 1] - on[t - back])
            for back in range(2, each.get("Minimum downtime (h)", 1) * self.an_hour + 1):
                self.require(1 - on[t] >= on[t - back] - on[t - back + 1])
            stopping = self.real(0, None, each.get("Shutdown cost ($)", 0))
            self.require(stopping >= on[t - 1] - on[t])
            paid = self.real(0, None, 1)
            costs, delays = each.get("Startup costs ($)", [0]), each.get("Startup delays (h)", [1])
            for cost, steps in zip(
                costs, [1, *(h * self.an_hour for h in delays[1:])], strict=True
            ):
                self.require(paid >= cost * (on[t] - sum(on[t - n - 1] for n in range(steps))))

    def storage(self, each):
        level = each.get("Initial level (MWh)", 0)
        for t in self.steps:
            rate, running = {}, {}
            for way in ("charge", "discharge"):
                rate[way] = self.real(0, None, at(each, f"{way.title()} cost ($/MW)", t))
                running[way] = self.model.binary.add()
                self.require(rate[way] >= at(each, f"Minimum {way} rate (MW)", t, 0) * running[way])
                self.require(rate[way] <= at(each, f"Maximum {way} rate (MW)", t) * running[way])
            if not at(each, "Allow simultaneous charging and discharging", t, True):
                self.require(sum(running.values()) <= 1)
            gain = rate["charge"] * at(each, "Charge efficiency", t, 1)
            gain -= rate["discharge"] / at(each, "Discharge efficiency", t, 1)
            level = (1 - at(each, "Loss factor", t, 0)) * level + gain / self.an_hour
            self.require(
                (at(each, "Minimum level (MWh)", t, 0), level, at(each, "Maximum level (MWh)", t))
            )
            self.net[each["Bus"], t] += rate["discharge"] - rate["charge"]
        ends = (each.get(f"Last period {end} level (MWh)") for end in ("minimum", "maximum"))
        self.require((next(ends) or 0, level, next(ends) or BIG))

    def network(self, t):
        lines = self.file["Transmission lines"]
        over = {
            n: self.real(0, None, e.get("Flow limit penalty ($/MW)", 5000))
            for n, e in lines.items()
        }
        outages = [each["Affected lines"] for each in self.file.get("Contingencies", {}).values()]
        for out in ([], *outages):
            angle = {bus: self.real() for bus in self.file["Buses"]}
            left = {bus: self.net[bus, t] for bus in angle}
            for name, each in lines.items():
                if name not in out:
                    source, target = each["Source bus"], each["Target bus"]
                    flow = each["Susceptance (S)"] * (angle[source] - angle[target])
                    left[source], left[target] = left[source] - flow, left[target] + flow
                    if limit := at(each, f"{'Emergency' if out else 'Normal'} flow limit (MW)", t):
                        self.require(flow <= limit + over[name])
                        self.require(-flow <= limit + over[name])
            for rest in left.values():
                self.require(rest == 0)


def at(each, key, t, default=None):
    value = each.get(key, default)
    return value[t] if isinstance(value, list) else value
