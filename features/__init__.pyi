from .scenarios import ForecastErrors as ForecastErrors
