"""Reading the folder, as days of dated series or as one market with numbered periods."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from optimization.grid.operations import Operations
from optimization.grid.sites import split
from pipeline.inputs import case_series
from pipeline.inputs.case_series import NEW_DAY, SIMULATED, TERMS, Values
from pipeline.inputs.dated import INITIAL_STATUS, DatedCase, OwnProduct
from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.inputs.folder import layout
from pipeline.inputs.folder.contents import OUTAGES, note_strays
from pipeline.inputs.folder.equipment import read_equipment
from pipeline.inputs.folder.one_market import OneMarket
from pipeline.inputs.folder.products import need_key, read_products
from pipeline.inputs.folder.settings import SETTINGS, read_settings
from pipeline.inputs.folder.units import UNITS
from pipeline.inputs.fuel_use import price_key
from pipeline.inputs.locations import find_table, in_any_case, require_within
from pipeline.inputs.operations import read_outages
from pipeline.inputs.series import is_dated, read_series
from pipeline.inputs.tables import Column, Table
from pipeline.inputs.traces import PERIODS, ROLES, Cut, Run, Trace, check_limits
from pipeline.inputs.unit_terms import UNIT_TERMS, read_unit_terms
from pipeline.notes import print_notes

MOST_PERIODS = 10_000
"""Of a case without dates."""

_NUMBERED = ("period", "hour")


class Folder(DatedCase):
    """Its series are read only from `within`, if given. Unless it `is_dated`, it is one `case`."""

    def __init__(
        self, folder: Path, within: Path | None = None, *, simulated: bool = False
    ) -> None:
        super().__init__(folder, simulated=simulated)
        self._within, self._settings = within, read_settings(folder)
        self.time_zone, self.assumptions = self._settings.time_zone, self._settings.assumptions
        self.stamps = self._settings.stamps
        self.lost_load_usd_per_mwh = self._settings.lost_load_usd_per_mwh
        note_strays(folder, (*self._settings.day_ahead, *self._settings.real_time))
        own = read_equipment(folder)
        self.system, self.buses, self.fuel_use = own.system, own.buses, own.fuel_use
        self.initial, self.has_offers = own.initial, own.has_offers
        self._products = read_products(self.table, self.system, self.buses)
        self._one_market = OneMarket(self.table, self.system, own.bus)
        if path := self.table(OUTAGES):
            self.outages = read_outages(path, self.system, self.time_zone)
        if path := self.table(UNIT_TERMS):
            self.unit_terms = read_unit_terms(path, self.system, self.time_zone)
        self._blanks = self._blank_values()
        self._keys = case_series.spellings(self.system, self.buses) | {e: e for e in self._blanks}
        self._needs: dict[Run, dict[str, Trace]] = {}
        files = self._files("DAY_AHEAD")
        self.is_dated = bool(files) and is_dated(files[0])
        self._check_use(files)

    def _blank_values(self) -> dict[str, float]:
        """For each series but a load's or a plant's, what a blank means; NaN if it is a gap."""
        system, fuels = self.system, {each.name: each.fuel for each in self.system.units}
        blanks = {key: term.blank for term in TERMS.values() for key in term.keys(system)}
        blanks |= dict.fromkeys((price_key(fuels[name]) for name in self.fuel_use), np.nan)
        blanks |= dict.fromkeys((key for e in self._products for key in e.keys(system)), np.nan)
        return blanks | dict(self._one_market.blanks()) | {NEW_DAY: 0.0}

    def _check_use(self, files: list[Path]) -> None:
        """Refuse what needs dates in a case without, and the reverse."""
        settings = self._settings
        if self.initial and (path := self.table(INITIAL_STATUS)):
            raise InputError(f"{path}: the table '{UNITS}' has an initial state too; keep one")
        if self.is_dated:
            if settings.period_minutes or not settings.allows_surplus:
                raise InputError(
                    f"{self.folder / SETTINGS}: period_minutes and allows_surplus are for a case "
                    f"without dates, but {files[0].name} has dates"
                )
            if not self.simulated and (path := self.table(INITIAL_STATUS)):
                print_notes([f"{path}: is read only in a simulation"])
            return
        for path in filter(None, map(self.table, (OUTAGES, UNIT_TERMS, INITIAL_STATUS))):
            raise InputError(f"{path}: needs a table 'day_ahead' whose rows have dates")
        if budgeted := [e.name for e in self.system.units if e.daily_energy_mwh < np.inf]:
            print_notes([f"{self.folder}: has no dates, so {some(budgeted)} get no daily budget"])

    def _files(self, run: Run) -> list[Path]:
        named = [in_any_case(self.folder, name) for name in getattr(self._settings, run.lower())]
        for path in named:
            require_within(path, self._within, str(self.folder / SETTINGS))
        return named or list(filter(None, [self.table(run.lower())]))

    def has_actuals(self) -> bool:
        return bool(self._files("REAL_TIME"))

    def _read(self, run: Run) -> dict[str, Trace]:
        needs, found = {need_key(e.reserve.product) for e in self._products}, dict[str, Trace]()
        headers = {
            header: Column(required=False, words=layout.UNLIMITED if key in self._blanks else {})
            for header, key in self._keys.items()
            if run == "DAY_AHEAD" or key in needs or key not in self._blanks
        }
        files = self._files(run) or [find_table(self.folder, run.lower())]
        for path in files:
            file = read_series(
                *(path, headers),
                periods=PERIODS[run],
                role=ROLES[run],
                time_zone=self.time_zone,
                stamps=self.stamps,
            )
            named = self._named(file.values, path, found)
            for key, header in named.items():
                found[key] = trace = Trace.of(header, file.values[header], file.calendar, run)
                if key in self._blanks and key not in needs:
                    found[key] = trace.with_blanks_as(self._blanks[key])
            self._check_values({key: found[key].values for key in named}, path)
        self._check_plants(found, files[0], run)
        self._needs[run] = {key: found.pop(key) for key in needs & found.keys()}
        return found

    def _named(self, values: Values, path: Path, earlier: Mapping[str, Trace]) -> dict[str, str]:
        """By the name of each series in a file, its header there."""
        named: dict[str, str] = {}
        for header in values:
            if (key := self._keys[header]) in named or key in earlier:
                other = (
                    named.get(key) or f"{earlier[key].name}' of '{earlier[key].calendar.path.name}"
                )
                raise InputError(
                    f"{path}: header: column '{header}' is the same series as '{other}'"
                )
            named[key] = header
        return named

    def _check_values(self, values: Values, path: Path) -> None:
        lows = {key: term.low for term in TERMS.values() for key in term.keys(self.system)}
        lows |= dict.fromkeys((key for e in self._products for key in e.keys(self.system)), 0)
        lows |= dict.fromkeys((price_key(each.fuel) for each in self.system.units), 0)
        for key in values.keys() & lows.keys():
            if (values[key] < lows[key]).any():
                raise InputError(f"{path}: column '{key}': {np.nanmin(values[key]):g} is below 0")
        check_limits(self.system, values, path)

    def _check_plants(self, found: Mapping[str, object], path: Path, run: Run) -> None:
        faults = Faults(path)
        if lacking := [e.name for e in self.system.renewables if e.name not in found]:
            others = [e for e in Table(path, self._keys).header if e not in self._keys]
            for name in lacking:
                faults.note(f"header: column '{name}' is missing{suggestion(name, others)}")
        for each in self._products if run == "DAY_AHEAD" else ():
            if not (each.states_need or (key := need_key(each.reserve.product)) in found):
                faults.note(f"header: column '{key}' is missing, and the product states no need")
        faults.raise_any()

    def products(self) -> list[OwnProduct]:
        runs = [run for run in PERIODS if self._files(run) and self.traces(run)]
        return [
            OwnProduct(
                each.reserve,
                {run: self._needs[run][key] for run in runs if key in self._needs[run]},
                each.in_clear,
            )
            for each in self._products
            for key in [need_key(each.reserve.product)]
        ]

    def market_tables(self) -> dict[str, Path]:
        return self._one_market.paths

    def operations(self, history: History, cut: Cut | None = None) -> Operations:
        system = self.system
        taken = {key for term in SIMULATED.values() for key in term.keys(system)}
        taken |= {price_key(each.fuel) for each in system.units}
        refused = [path.name for path in self._one_market.paths.values()]
        refused += [f"the series '{key}'" for key in self._term_traces() if key not in taken]
        if refused:
            raise InputError(f"{self.folder}: a simulation does not take {some(refused)}")
        return super().operations(history, cut)

    def _other_traces(self) -> dict[str, Trace]:
        terms, bought = (
            self._term_traces(),
            (e.reserve.product for e in self._products if e.in_clear),
        )
        needs = self._needs["DAY_AHEAD"]
        return terms | {key: needs[key] for key in map(need_key, bought) if key in needs}

    def _completed(self, case: Case, values: Values, *more: Values) -> Case:
        faults = Faults(self.folder)
        with faults.at(""):
            case = super()._completed(case, values, *more)
            products = tuple(e.in_case(case, values) for e in self._products if e.in_clear)
            case = replace(case, products=products)
        faults.raise_any()
        return self._one_market.added_to(case, values)

    def case(self) -> Case:
        """The one market of a folder without dates. With no series, that is one period."""
        files, values, periods, buses = self._files("DAY_AHEAD"), dict[str, Floats](), 1, self.buses
        if len(files) > 1:
            raise InputError(f"{self.folder / SETTINGS}: series without dates lie in one table")
        if files:
            values, periods = self._numbered(files[0])
        elif self.system.renewables:
            plant = self.system.renewables[0].name
            raise InputError(f"{self.folder}: the plant {plant} needs a table 'day_ahead'")
        else:
            buses = buses.assign(load_mw=0.0, fixed_mw=buses["fixed_mw"] + buses["load_mw"])
        faults = Faults(files[0] if files else self.folder)
        with faults.at("header"):
            shares = case_series.load_shares(buses, values)
        faults.raise_any()
        case = Case(
            system=self.system,
            **split(self.system, case_series.site_mw(self.system, buses, shares, values, periods)),  # type: ignore[arg-type]
            period_hours=(self._settings.period_minutes or 60) / 60,
            lost_load_usd_per_mwh=self.lost_load_usd_per_mwh,
            allows_surplus=self._settings.allows_surplus,
        )
        return self._completed(case, values)

    def _numbered(self, path: Path) -> tuple[dict[str, Floats], int]:
        """The series of a table whose rows count the periods, from 0 or from 1."""
        file = Table(path, [*_NUMBERED, *self._keys])
        counter = next((name for name in _NUMBERED if name in file.header), None)
        if not counter:
            raise InputError(f"{path}: header: needs a column 'time', or without dates 'period'")

        def check(table: pd.DataFrame, faults: Faults) -> None:
            numbers = table[counter].dropna().sort_values()
            faults.flag(numbers[numbers.diff().fillna(numbers) > 1], "follows a missing period")

        columns = {counter: Column("integer", low=0, high=MOST_PERIODS)}
        for header in (each for each in file.header if each in self._keys):
            blank = self._blanks.get(self._keys[header], np.nan)
            words = layout.UNLIMITED if np.isinf(blank) else {}
            columns[header] = Column(required=bool(np.isnan(blank)), words=words)
        table = file.read(columns, key=[counter], others="note", check=check).sort_values(counter)
        named = self._named(dict(table.drop(columns=counter)), path, {})
        values = {
            key: table[header].fillna(self._blanks.get(key, 0.0)).to_numpy(float)
            for key, header in named.items()
        }
        self._check_values(values, path)
        self._check_plants(values, path, "DAY_AHEAD")
        return values, len(table)
