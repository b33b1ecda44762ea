"""Small JSON cases, and how the tests change and save them."""

import json


def small():
    """For UnitCommitment.jl. The cheap unit serves all, for $1,700."""

    def generator(bus, price):
        curve = {
            "Production cost curve (MW)": [0, 100],
            "Production cost curve ($)": [0, 100 * price],
        }
        return {"Bus": bus, **curve, "Initial status (h)": 5, "Initial power (MW)": 40}

    line = {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10}
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
        "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": [80, 90]}},
        "Generators": {"cheap": generator("a", 10), "dear": generator("b", 30)},
        "Transmission lines": {"l1": line},
    }


def saver(tmp_path):
    def save(content, name="case.json"):
        (tmp_path / name).write_text(json.dumps(content))
        return tmp_path / name

    return save


def put(content, place, value):
    *parents, key = place.split(" > ")
    for parent in parents:
        content = content.setdefault(parent, {})
    content[key] = value
