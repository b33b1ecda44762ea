"""The files that a feeder's params name, other than its series."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from optimization.distribution import Feeder, LimitRules, PowerFlow
from optimization.distribution.qualification import require_named
from optimization.errors import InputError
from pipeline.feeder_rules import limit_rules
from pipeline.inputs.aggregators import read_aggregators, read_profiles, read_pv
from pipeline.inputs.feeder_limits import read_limits
from pipeline.inputs.locations import require_within
from pipeline.inputs.opendss import read_feeder
from pipeline.params import FeederParams


class FeederFiles:
    """A feeder's model and tables. Each aggregator is one resource, as the market dispatches it."""

    def __init__(self, params: FeederParams) -> None:
        self.params = params
        self.aggregators = read_aggregators(self.inside(params.aggregators)).whole()
        self._pv = read_pv(self.inside(params.pv)) if params.pv else ()
        self.profiles = read_profiles(self.inside(params.profiles)) if params.profiles else None

    @cached_property
    def rules(self) -> LimitRules:
        """The limits of the params, and of the table that they name."""
        table = self.params.limits
        return limit_rules(self.params, *(read_limits(self.inside(table)) if table else ()))

    def read(
        self,
        *,
        load_scale: float = 1.0,
        pv_output: float = 1.0,
        switches: Mapping[str, bool] | None = None,
    ) -> Feeder:
        """The feeder with its PV units; the arguments are those of `read_feeder`."""
        return read_feeder(
            self.inside(self.params.master),
            self._pv,
            load_scale=load_scale,
            pv_output=pv_output,
            within=Path(self.params.folder),
            switches=switches,
        )

    def flow(self, feeder: Feeder) -> PowerFlow:
        """Its power flow, with the aggregators, limits and controls of the params."""
        params, sites = self.params, self.aggregators.sites
        limits = params.min_voltage_pu, params.max_voltage_pu
        return PowerFlow(feeder, sites, limits, rules=self.rules, controls=params.controls)

    def checked(self, feeders: Sequence[Feeder]) -> list[str]:
        """Refuse a site or limit that has no place in these states. Returns the readers' notes."""
        params = self.params
        read_aggregators(self.inside(params.aggregators), feeder=feeders[0])
        try:
            require_named([self.flow(each) for each in feeders])
        except InputError as error:
            table = f" or {self.inside(params.limits)}" if params.limits else ""
            raise InputError(f"params.yaml: feeder{table}: {error}") from None
        acting = params.controls == "acting"
        notes = (e for each in feeders for e in (*each.notes, *each.controls.notes * acting))
        return [*dict.fromkeys(notes), *self.aggregators.notes]

    def identity(self, feeder: Feeder) -> str:
        """Tells this feeder, with these aggregators on it, from any other."""
        return f"{feeder.fingerprint}-{self.aggregators.fingerprint}"

    def inside(self, name: str) -> Path:
        """The path of a file that the params name, which may not lead out of their folder."""
        folder = Path(self.params.folder)
        require_within(folder / name, folder, "params.yaml: feeder")
        return folder / name
