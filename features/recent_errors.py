"""What may follow one issue of the forecast, judged by the errors of the days before it."""

import numpy as np

from features.forecast import Forecasts
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS
from optimization.grid.products import Scenarios, UpAndDown
from optimization.grid.sites import net_load_sign, to_scenarios, within_sites

_DONOR_DAYS = 10
_MOST_STRETCH = 3.0


class RecentErrors:
    """The errors made at this hour, and the hours beside it, on each of the last ten days.

    `band_mw` is the up and down uncertainty by issue and lead. A donor's errors are stretched by
    how much wider the band is now than it was then.
    """

    def __init__(self, forecasts: Forecasts, band_mw: UpAndDown, issue: int) -> None:
        ago = [HOURS * days + hours for days in range(1, _DONOR_DAYS + 1) for hours in (1, 0, -1)]
        donors = np.array([issue - hours for hours in ago if hours <= issue], dtype=np.int64)
        if not len(donors):
            raise InputError("an issue needs a day of history before it")
        self._system = forecasts.history.system
        self._forecast_mw = forecasts.site_mw[issue]
        self._last_mw = forecasts.history.realised_mw[forecasts.intervals[issue, 0] - 1]
        self._band_mw = band_mw[0][issue], band_mw[1][issue]
        width = (band_mw[0][[issue, *donors]] + band_mw[1][[issue, *donors]]).mean(axis=1)
        stretch = _ratio(width[0], width[1:])
        self._error_mw = forecasts.site_errors_mw(donors) * stretch[:, None, None]

    def paths(self) -> Scenarios:
        """A path from each donor: the interval that has just ended, and then every lead."""
        ahead = self._forecast_mw + self._error_mw
        ended = np.broadcast_to(self._last_mw, ahead[:, :1].shape)
        return self._within_capacity(np.concatenate([ended, ahead], axis=1))

    def deployments(self, each_way: int) -> Scenarios:
        """For each move, the donors' largest errors in it, up and down, sized to the band's edge.

        So the requirement is tested at the sites where such errors have arisen.
        """
        move = np.diff(self._error_mw, axis=1)
        net = move @ net_load_sign(self._system)
        rank, leads = np.argsort(net, axis=0, kind="stable"), np.arange(net.shape[1])
        extreme = np.arange(each_way) % len(net)
        errors = [
            move[chosen, leads] * _ratio(edge, way * net[chosen, leads])[..., None]
            for chosen, way, edge in (
                (rank[::-1][extreme], 1, self._band_mw[0]),
                (rank[extreme], -1, self._band_mw[1]),
            )
        ]
        return self._within_capacity(
            self._forecast_mw + np.pad(np.concatenate(errors), ((0, 0), (1, 0), (0, 0)))
        )

    def _within_capacity(self, site_mw: Floats) -> Scenarios:
        return to_scenarios(self._system, within_sites(self._system, site_mw, self._forecast_mw))


def _ratio(wanted: Floats, found: Floats) -> Floats:
    return np.minimum(wanted / np.maximum(found, 1e-9), _MOST_STRETCH)
