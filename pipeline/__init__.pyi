from .inputs.cases import read_case as read_case
