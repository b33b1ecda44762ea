from .inputs.aggregators import read_aggregators as read_aggregators
from .inputs.aggregators import read_profiles as read_profiles
from .inputs.aggregators import read_pv as read_pv
from .inputs.cases import read_case as read_case
from .inputs.cases import read_history as read_history
from .inputs.opendss import read_feeder as read_feeder
