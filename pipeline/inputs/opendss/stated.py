"""Tells a line's stated ratings from those that OpenDSS makes up.

OpenDSS gives a line 400 A and 600 A where the files say nothing, and a wire 1.5 times its normal
rating for emergencies. It does not record which were stated. So a rating is marked as the script
is read, by adding a trace to it that survives every copy to a line from a code, wire or `like=`.
"""

from math import isclose

from pipeline.inputs.opendss.engine import Engine, elements
from pipeline.inputs.opendss.files import FIELD, unquoted

_DEFAULT_NORMAL_A, _DEFAULT_EMERGENCY_A = 400.0, 600.0
_TRACE_A = {"normamps": 1e-8, "emergamps": 4e-8}
_DECIMALS = 6
_RATED_KINDS = ("line", "linecode", "linegeometry", "wiredata", "cndata", "tsdata")

_properties: dict[str, list[str]] = {}


def learn_properties(dss: Engine) -> None:
    """Ask an empty engine, once, for the order of the properties of whatever rates a line."""
    if not _properties:
        dss.Text.Command("new circuit.blank")
        for kind in _RATED_KINDS:
            dss.Text.Command(f"new {kind}.blank")
            _properties[kind] = [name.lower() for name in dss.Element.AllPropertyNames()]
        dss.Text.Command("clear")


def may_rate(fields: str) -> bool:
    """A quick test that passes every statement with a rating that could be taken for a default."""
    return "400" in fields or "600" in fields or "e+" in fields or "em" in fields or "e2" in fields


def marked(kind: str, fields: str) -> str:
    """The properties of an object of this kind, with each rating that they state marked."""
    names = _properties.get(kind)
    if names is None:
        return fields
    position, pieces, copied = -1, [], 0
    for field in FIELD.finditer(fields):
        position = _position(field[1].lower(), names) if field[1] else position + 1
        if position < len(names) and names[position] in _TRACE_A:
            try:
                amperes = round(float(unquoted(field[2])), _DECIMALS)
            except ValueError:
                continue
            if amperes > 0:
                pieces += [
                    fields[copied : field.start(2)],
                    repr(amperes + _TRACE_A[names[position]]),
                ]
                copied = field.end(2)
    return "".join(pieces) + fields[copied:]


def line_ratings_a(dss: Engine) -> tuple[float | None, float | None]:
    """The active line's normal and emergency ratings, each if the files state it."""
    normal, emergency = dss.CktElement.NormalAmps(), dss.CktElement.EmergAmps()
    rounded = round(emergency, _DECIMALS)
    is_marked = isclose(emergency - rounded, _TRACE_A["emergamps"], rel_tol=0.1)
    made_up = emergency == _DEFAULT_EMERGENCY_A or isclose(emergency, 1.5 * normal, rel_tol=1e-13)
    return (
        round(normal, _DECIMALS) if 0 < normal != _DEFAULT_NORMAL_A else None,
        rounded if emergency > 0 and (is_marked or not made_up) else None,
    )


def set_percent_normal(dss: Engine, percent: float) -> None:
    """Do as `Set %Normal` does, but only to the lines whose emergency rating is stated."""
    for _ in elements(dss, "line"):
        if emergency := line_ratings_a(dss)[1]:
            normal = round(emergency * percent / 100, _DECIMALS)
            dss.Properties.Value("normamps", repr(normal + _TRACE_A["normamps"]))


def _position(given: str, names: list[str]) -> int:
    """OpenDSS takes the first name that an abbreviation fits."""
    if given in names:
        return names.index(given)
    return next((n for n, name in enumerate(names) if name.startswith(given)), len(names))
