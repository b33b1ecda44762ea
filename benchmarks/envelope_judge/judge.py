"""By how much dispatches pass a feeder's limits, with its controls held or acting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.envelope_judge.engine import Engine, Unsolved
from benchmarks.envelope_judge.generators import Generators, legs
from benchmarks.envelope_judge.meters import Meters
from benchmarks.envelope_judge.wiring import survey
from optimization.arrays import Bools, Floats, Ints
from optimization.distribution.feeder import Site

VOLTAGE_ROOM_PU, RATING_ROOM, STEP_PU = 0.003, 0.01, 0.06
BROKEN_BEYOND = 1e-5
NO_SOLUTION = "no convergence"

# The worst voltage excess and its limit, the worst rating excess and its limit, and the step.
_Worst = tuple[float, str, float, str, float]


@dataclass(frozen=True, eq=False)
class Excess:
    """One entry a dispatch. An excess is negative if there is room, and infinite if unsolved.

    Attributes:
        voltage_pu: The most that a voltage, or with acting controls a step, passes its bound.
        voltage_limit: Which: `high bus.phase`, `low bus.phase` or `step bus.phase`.
        rating: The most that a current passes its bound, as a share of its rating.
        rating_limit: Which.
        step_pu: With acting controls, the most that a voltage moves before they respond.
    """

    voltage_pu: Floats
    voltage_limit: tuple[str, ...]
    rating: Floats
    rating_limit: tuple[str, ...]
    step_pu: Floats | None = None

    def passes(self, voltage_pu: float = 1e-4, rating: float = 1e-3) -> Bools:
        """Whether each dispatch is within these margins, in pu and as a share of a rating."""
        return (self.voltage_pu <= voltage_pu) & (self.rating <= rating)

    def worst(self) -> str:
        """The worst of all the dispatches, in words."""
        a, b = self.voltage_pu.argmax(), self.rating.argmax()
        return (
            f"{self.voltage_pu[a]:+.2e} pu ({self.voltage_limit[a]}, dispatch {a}), "
            f"{self.rating[b]:+.3%} ({self.rating_limit[b]}, dispatch {b})"
        )


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each voltage's bounds (pu) and each current's (share of its rating), after the tolerance.

    Attributes:
        hard_primary: Whether the primary is within its limits when idle, so that they stay hard.
        broken: By how much each limit that is broken with no aggregator is broken.
    """

    low_pu: Floats
    high_pu: Floats
    loading: Floats
    hard_primary: bool
    broken: dict[str, float]


class Judge:
    """A feeder with its sites in OpenDSS, settled with the sites at zero.

    Each limit leaves at least 0.003 pu or 1 % of its rating, counted from the state with no
    aggregator. A primary that is then within its voltage limits keeps them hard.

    Args:
        master: The feeder's OpenDSS file.
        sites: Where the aggregators connect. They exchange constant power.
        load_scale: Multiplies the files' loads.
        controls: `held` keeps taps and capacitors where they settled. With `acting`, no voltage
            may move by over 0.06 pu before they respond, and all limits must hold afterwards.
            Inverter controls act in both.
        pv_output: Multiplies the irradiance of the files' PV.
        voltage_pu: The lowest and the highest voltage, on the primary and the secondaries.
        metered_kva: By name, the kW + j kvar of loads that do not draw what the files say.

    Attributes:
        bounds: What `excess` counts from. They are the same with held and acting controls.
        meters: The names of the limited voltages and currents, in the bounds' order.
    """

    def __init__(
        self,
        master: Path | str,
        sites: Sequence[Site],
        load_scale: float = 1.0,
        controls: Literal["held", "acting"] = "held",
        pv_output: float = 1.0,
        voltage_pu: tuple[float, float] = (0.95, 1.05),
        metered_kva: Mapping[str, complex] | None = None,
    ) -> None:
        if controls not in ("held", "acting"):
            raise ValueError(f"controls are 'held' or 'acting', not {controls!r}")
        self.sites, self.controls, self._limits_pu = tuple(sites), controls, voltage_pu

        def settled() -> Engine:
            engine = Engine(master)
            engine.meter(metered_kva or {})
            engine.settle(load_scale, pv_output)
            return engine

        def connected(engine: Engine) -> Generators:
            generators = Generators(engine, self._buses, self.sites)
            if not generators.solve(np.zeros(len(self.sites))):
                raise Unsolved(f"{master}: no steady state with the sites at zero")
            return generators

        engine = settled()
        self._buses = survey(engine)
        engine.hold()
        self._held, self._acting = connected(engine), None
        self.meters = Meters(engine, self._buses)
        self._idle_volts = dict(zip(engine.dss.Circuit.AllNodeNames(), engine.volts(), strict=True))
        self._idle_pu = idle = self.meters.voltage_pu(engine)
        self.bounds = self._bounds(idle, self.meters.loading(engine))
        movable = engine.dss.RegControls.Count() + engine.dss.CapControls.Count()
        if controls == "acting" and movable and engine.dss.Solution.ControlMode() >= 0:
            self._acting = connected(settled())
            self._restore = self._acting.engine.positions()

    def reset(self) -> None:
        """Put acting controls back where they settled."""
        if self._acting:
            self._restore()

    @property
    def phases(self) -> Ints:
        """For each site, which phase (0, 1 or 2) feeds it, or -1 if several do.

        It is told from the voltage's angle, as a split-phase secondary's node numbers do not say.
        """
        volts = np.array(list(self._idle_volts.values()))
        reference = np.angle(np.exp(6j * np.angle(volts[np.abs(volts) > 1])).sum()) / 6
        found = []
        for site in self.sites:
            bus = site.bus.lower()
            across = [
                self._idle_volts[f"{bus}.{a}"] - self._idle_volts.get(f"{bus}.{b}", 0)
                for a, b in legs(site, self._buses[bus])
            ]
            # Off centre, so that voltages 30 degrees from the reference all fall the same way.
            sectors = {
                int(np.floor((np.angle(v) - reference) * 3 / np.pi + 0.75)) % 3 for v in across
            }
            found.append(sectors.pop() if len(sectors) == 1 else -1)
        return np.array(found, dtype=int)

    def at_sites(self, dispatch_mw: ArrayLike) -> Floats:
        """Each site's MW, from a column of MW for each thing that is dispatched.

        That is each aggregator whose sites have factors, and each site that has none, in the
        order in which they first appear.
        """
        keys = [place if s.factor is None else s.name for place, s in enumerate(self.sites)]
        column = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        factors = [1.0 if site.factor is None else site.factor for site in self.sites]
        return np.asarray(dispatch_mw, dtype=float)[..., [column[key] for key in keys]] * factors

    def excess(self, dispatch_mw: ArrayLike) -> Excess:
        """Solve dispatches in order. Acting controls stay where the last one left them.

        Args:
            dispatch_mw: Dispatches by sites, in MW. An import is negative.
        """
        rows = np.atleast_2d(np.asarray(dispatch_mw, dtype=float))
        if rows.shape[1:] != (len(self.sites),) or not len(rows) or not np.isfinite(rows).all():
            raise ValueError(f"dispatches need finite MW for each of {len(self.sites)} sites")
        voltage, nodes, rating, parts, steps = zip(*map(self._judge, rows), strict=True)
        step_pu = np.array(steps) if self.controls == "acting" else None
        return Excess(np.array(voltage), nodes, np.array(rating), parts, step_pu)

    def passes(self, dispatch_mw: Floats, margin: float = BROKEN_BEYOND) -> bool:
        """Whether one dispatch (MW) is within a margin, in pu and as a share of a rating.

        It is quicker than `excess`, since controls need not respond to a step that is too large.
        """
        voltage, _, rating, *_ = self._judge(dispatch_mw, STEP_PU + margin)
        return bool(max(voltage, rating) <= margin)

    def _judge(self, dispatch_mw: Floats, most_step_pu: float = np.inf) -> _Worst:
        meters, bounds = self.meters, self.bounds
        unsolved = np.inf, NO_SOLUTION, np.inf, NO_SOLUTION
        if not self._held.solve(dispatch_mw):
            return *unsolved, np.inf
        voltage = meters.voltage_pu(self._held.engine)
        step = np.abs(voltage - self._idle_pu)
        if self._acting:
            insist = step.max() <= 2 * STEP_PU  # beyond it, a long hunt would change no verdict
            if step.max() > most_step_pu or not self._acting.solve(dispatch_mw, insist):
                return *unsolved, step.max()
            voltage = meters.voltage_pu(self._acting.engine)
        loading = meters.loading((self._acting or self._held).engine)
        over = {"high": voltage - bounds.high_pu, "low": bounds.low_pu - voltage}
        if self.controls == "acting":
            over["step"] = step - STEP_PU
        kind = max(over, key=lambda each: over[each].max())
        node = f"{kind} {meters.voltages[over[kind].argmax()]}"
        beyond = np.append(loading - bounds.loading, -np.inf)
        part = meters.ratings[beyond.argmax()] if meters.ratings else ""
        return over[kind].max(), node, beyond.max(), part, step.max()

    def _bounds(self, idle_pu: Floats, loading: Floats) -> Bounds:
        (low, high), meters = self._limits_pu, self.meters
        under, over = low - idle_pu, idle_pu - high
        hard = bool((np.maximum(under, over)[meters.primary] <= BROKEN_BEYOND).all())
        fixed = meters.primary & hard
        return Bounds(
            low_pu=np.where(fixed, low, np.minimum(low, idle_pu - VOLTAGE_ROOM_PU)),
            high_pu=np.where(fixed, high, np.maximum(high, idle_pu + VOLTAGE_ROOM_PU)),
            loading=np.maximum(1.0, loading + RATING_ROOM),
            hard_primary=hard,
            broken={
                kind + names[place]: float(beyond[place])
                for kind, names, beyond in (
                    ("low ", meters.voltages, under),
                    ("high ", meters.voltages, over),
                    ("", meters.ratings, loading - 1),
                )
                for place in np.flatnonzero(beyond > BROKEN_BEYOND)
            },
        )
