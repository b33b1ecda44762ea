"""The currents that are limited, and their ratings as the files state them."""

import json
from collections.abc import Iterator, Sequence
from math import hypot, inf, sqrt
from typing import Any, NamedTuple

from optimization.arrays import Ints
from optimization.distribution.devices import GROUND
from pipeline.inputs.opendss.branches import TRANSFORMERS, Branch, Winding
from pipeline.inputs.opendss.engine import Engine, number, numbers
from pipeline.inputs.opendss.stated import line_ratings_a

# OpenDSS's own lists of seasonal ratings, which it also writes into every circuit that it saves.
_DEFAULT_SEASONS_A, _DEFAULT_SEASONS_KVA = ([400.0],), ([600.0], [1100.0])
# On export, a core's current is in the secondary and not the primary. Up to this, it is left out.
_SLIGHT_PERCENT = 0.05


class Rating(NamedTuple):
    """An element's ratings in amperes, or a transformer's in kVA. Infinite if none is stated."""

    normal: float = inf
    emergency: float = inf
    nameplate: bool = False

    def times(self, factor: float) -> "Rating":
        """Both ratings multiplied by `factor`."""
        return Rating(round(self.normal * factor, 6), round(self.emergency * factor, 6), self[2])


class Meter(NamedTuple):
    """A limited current: the sum of the element's conductors' currents, each with a weight."""

    name: str
    node: int
    weights: dict[int, float]
    rating: Rating


class Ratings:
    """Reads the ratings of a circuit's elements. Each must be the active one when it is asked."""

    def __init__(self, dss: Engine) -> None:
        self._dss = dss
        self._season = _selected_season(dss)
        self._regulated = {f"transformer.{each.Transformer().lower()}" for each in dss.RegControls}
        self._given: dict[str, dict[str, Any]] = {}
        for kind in ("xfmrcode", *TRANSFORMERS, "reactor", "capacitor"):
            dss.Circuit.SetActiveClass(kind)
            if dss.ActiveClass.Count():
                listed = json.loads(dss.ActiveClass.ToJSON())
                self._given |= {f"{kind}.{each['Name'].lower()}": each for each in listed}

    def of_line(self) -> Rating:
        """The active line's ratings in amperes."""
        seasons = numbers(self._dss, "ratings")
        return self._chosen(
            *line_ratings_a(self._dss), [] if seasons in _DEFAULT_SEASONS_A else seasons
        )

    def meters(self, branch: Branch, phase: Ints) -> list[Meter]:
        """The limited currents of the active element, which is not a line."""
        if branch.windings:
            rating = self._of_transformer(branch)
            if rating.normal == inf:
                return []
            coils = () if branch.name in self._regulated else _coil_meters(branch, rating, phase)
            return [*_transformer_meters(branch, rating, phase, self._is_ideal(branch)), *coils]
        given = self._given.get(branch.name, {})
        rating = self._chosen(given.get("NormAmps"), given.get("EmergAmps"), []).times(1.0)
        conductors = range(branch.phases if rating.normal < inf else 0)
        return [_meter(branch.name, branch, {n: 1.0}, rating, phase) for n in conductors]

    def _is_ideal(self, branch: Branch) -> bool:
        """Whether the active transformer's currents keep the ratio of its windings' rated kV."""
        if branch.kind == "autotrans" or branch.name in self._regulated:
            return False
        core_percent = hypot(number(self._dss, "%noloadloss"), number(self._dss, "%imag"))
        taps = numbers(self._dss, "taps")
        return core_percent <= _SLIGHT_PERCENT and taps[0] <= min(taps)

    def _of_transformer(self, branch: Branch) -> Rating:
        own = self._given[branch.name]
        code = self._given.get(f"xfmrcode.{own.get('XfmrCode')}".lower(), {})
        # A kVA of its own resets the ratings that a transformer took from its code.
        given = own if "kVA" in own else code | own
        normal, emergency = (
            number(self._dss, key) if key in given else None for key in ("NormHkVA", "EmergHkVA")
        )
        seasons = (code | own).get("Ratings", [])
        seasons = [] if seasons in _DEFAULT_SEASONS_KVA else seasons
        if normal is None and not seasons and "kVA" in given:
            kva = branch.windings[0].kva
            return Rating(min(kva, emergency or inf), emergency or kva, nameplate=True)
        return self._chosen(normal, emergency, seasons)

    def _chosen(
        self, normal: float | None, emergency: float | None, seasons: Sequence[float]
    ) -> Rating:
        """The selected season's rating, or else the lowest that is stated."""
        if len(seasons) > 1 and self._season in range(len(seasons)) and seasons[self._season] > 0:
            stated = [seasons[self._season]]
        else:
            listed = seasons if len(seasons) > 1 or not normal else []
            stated = [each for each in (normal, *listed) if each and each > 0]
        emergency = emergency if emergency and emergency > 0 else None
        lowest = min(stated, default=emergency or inf)
        return Rating(lowest, max(lowest, emergency or lowest))


def _selected_season(dss: Engine) -> int:
    """The season that `SeasonRating` and `SeasonSignal` select at the file's hour, or else -1."""
    dss.Text.Command("get seasonrating")
    if not dss.Text.Result().strip().lower().startswith(("y", "t")):
        return -1
    dss.Text.Command("get seasonsignal")
    signal = dss.Text.Result().strip().lower()
    if signal not in map(str.lower, dss.XYCurves.AllNames()):
        return -1
    dss.XYCurves.Name(signal)
    dss.XYCurves.X(dss.Solution.Hour())
    return int(dss.XYCurves.Y())


def _transformer_meters(branch: Branch, kva: Rating, phase: Ints, ideal: bool) -> Iterator[Meter]:
    """The first winding's currents, and any others that can reach their rating before those."""
    first, phases = branch.windings[0], branch.phases
    for index, winding in enumerate(branch.windings):
        rating = kva.times(winding.kva / first.kva / _kva_per_ampere(winding, phases))
        unlike = winding.kva < first.kva or (phases > 1 and winding.delta != first.delta)
        if index == 0 or unlike or not ideal or len(branch.windings) > 2:
            name = f"{branch.name}.winding{index + 1}" if index else branch.name
            start = index * branch.width
            # The second half of a centre-tapped winding starts at the neutral.
            start += index > 0 and phases == 1 and _is_neutral(branch.node[start], phase)
            for conductor in range(start, start + phases):
                weights = {conductor: 1.0}
                if index == 1 and branch.kind == "autotrans":  # The series winding ends here too.
                    weights[conductor - phases] = 1.0
                yield _meter(name, branch, weights, rating, phase)


def _coil_meters(branch: Branch, kva: Rating, phase: Ints) -> Iterator[Meter]:
    """In a delta-delta bank, a load between two phases takes a coil 15 % beyond any terminal."""
    first = branch.windings[0]
    if branch.phases == 3 and all(winding.delta for winding in branch.windings):
        least = min(winding.kva for winding in branch.windings[:2]) / first.kva
        rating = kva.times(least / 3 / first.kv)
        for start, end in ((0, 1), (1, 2), (2, 0)):
            meter = _meter(
                f"{branch.name}.winding1", branch, {start: 1 / 3, end: -1 / 3}, rating, phase
            )
            yield meter._replace(name=f"{meter.name}.{_number(branch.node[end], phase)}")


def _number(node: int, phase: Ints) -> int:
    return int(phase[node]) if node != GROUND else 0


def _kva_per_ampere(winding: Winding, phases: int) -> float:
    return winding.kv if phases == 1 else phases * winding.kv / sqrt(3)


def _is_neutral(node: int, phase: Ints) -> bool:
    return node == GROUND or bool(phase[node] > 3)


def _meter(
    name: str, branch: Branch, weights: dict[int, float], rating: Rating, phase: Ints
) -> Meter:
    node = branch.node[next(iter(weights))]
    return Meter(f"{name}.{_number(node, phase)}", node, weights, rating)
