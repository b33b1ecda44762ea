from .history_errors import HistoricalErrors as HistoricalErrors
from .scenarios import ForecastErrors as ForecastErrors
