from .reduction import Reduction as Reduction
from .reduction import reduce_scenarios as reduce_scenarios
from .scenarios import ForecastErrors as ForecastErrors
