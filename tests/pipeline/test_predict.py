"""`predict`, with models whose answers are known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from features.response import response_features
from features.unit_response import TARGET, unit_features
from optimization import InputError, real_time_basis
from optimization.grid.sites import by_site, to_scenarios
from pipeline import clear, predict
from pipeline.inputs.tables import columnar, delimited
from training.estimators import Layers, Settings
from training.model import Model

NAMES = ["=roofs", "cars"]


def linear(task, features, weights, system_id, **more):
    """Each target is a weighted sum of the features, which were all seen from -1000 to 1000."""
    matrix = pd.DataFrame(weights).reindex(features).fillna(0.0)
    count, nothing = len(features), np.zeros(len(weights))
    arrays = {"centre": np.zeros(count), "spread": np.ones(count)}
    return Model(
        task=task,
        estimator=Layers(arrays | {"weights_0": matrix.to_numpy(), "bias_0": nothing}),
        settings=Settings(estimator="linear"),
        features=list(features),
        targets=list(weights),
        feature_low=[-1000.0] * count,
        feature_high=[1000.0] * count,
        data_sha256="",
        system_id=system_id,
        **more,
    )


@pytest.fixture
def capacity(tmp_path):
    weights = {f"qualified_mw:{name}": {"load_mw": n + 1.0} for n, name in enumerate(NAMES)}
    features = ["load_mw", *(f"available_mw:{name}" for name in NAMES)]
    linear("capacity", features, weights, "feeder-a", calibration={"scale": 0.5}).save(
        tmp_path / "m"
    )
    return tmp_path / "m"


def states():
    available = {f"available_mw:{name}": 3.0 for name in NAMES}
    return pd.DataFrame({"hour": [0, 1, 2], "load_mw": [1, 2, 2000.0], **available})


@pytest.mark.parametrize("out", ["caps.csv", "deep/caps.parquet"])
@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
def test_caps_are_scaled_and_zero_outside_the_training_range(
    flexmarket, capacity, tmp_path, form, out
):
    path, table = tmp_path / f"states.{form}", states().rename(columns=str.upper)
    getattr(table, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(path)
    code, output, _ = flexmarket("predict", capacity, path, "--out", tmp_path / out)
    assert (code, "6 predictions" in output, "2 are outside" in output) == (0, True, True)
    caps = (pd.read_csv if out.endswith("csv") else pd.read_parquet)(tmp_path / out)
    first = "'=roofs" if out.endswith("csv") else "=roofs"
    assert caps.to_dict("list") == {
        "hour": [0, 0, 1, 1, 2, 2],
        "aggregator": [first, "cars"] * 3,
        "qualified_mw": [0.5, 1, 1, 1.5, 0, 0],
        "out_of_range": [False] * 4 + [True] * 2,
        "system_id": ["feeder-a"] * 6,
    }


def test_a_users_own_columns_are_passed_on_and_rows_are_numbered_without_any(capacity):
    bare = states().drop(columns="hour").assign(**{"qualified_mw:cars": 9})
    assert list(predict(capacity, bare)["row"]) == [1, 1, 2, 2, 3, 3]
    own = predict(str(capacity), bare.assign(Case=["x", "y", "z"], Day="13/07/2020"))
    assert own.loc[2, ["Case", "day"]].tolist() == ["y", "2020-07-13"]


def test_they_keep_their_values(flexmarket, capacity, tmp_path):
    table = states().assign(celsius=-3.5, version="2.0", state="peak")
    assert predict(capacity, table).loc[0, ["celsius", "version", "state"]].tolist() == [
        -3.5,
        "2.0",
        "peak",
    ]
    table.to_csv(tmp_path / "t.csv")
    assert flexmarket("predict", capacity, tmp_path / "t.csv", "--out", tmp_path / "o.csv")[0] == 0
    assert '0,"-3.5","2.0","peak"' in (tmp_path / "o.csv").read_text()


def test_a_requirement_model_gives_its_calibrated_band():
    weights = {"up": {"wind_mw": 1.0}, "down": {"wind_mw": 2.0}}
    model = linear(
        "requirement", ["wind_mw"], weights, "", calibration={"scale": {"up": 2, "down": 3}}
    )
    band = predict(model, pd.DataFrame({"issue": [4], "wind_mw": [10]}))
    assert band.to_dict("records") == [
        {"issue": 4, "up_mw": 20, "down_mw": 60, "out_of_range": False}
    ]


def test_a_long_table_is_read_and_written_in_parts(flexmarket, capacity, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_PART_CHARACTERS", 2000)
    sizes, real = [], Model.predict
    monkeypatch.setattr(Model, "predict", lambda model, t: sizes.append(len(t)) or real(model, t))
    load = np.arange(1000) / 1000
    states().loc[[0] * 1000].assign(load_mw=load).to_csv(tmp_path / "t.csv", index=False)
    assert flexmarket("predict", capacity, tmp_path / "t.csv", "--out", tmp_path / "o.csv")[0] == 0
    assert (sum(sizes), max(sizes) < 200) == (1000, True)
    assert_allclose(pd.read_csv(tmp_path / "o.csv")["qualified_mw"][1::2], load, atol=1e-6)

    before = (tmp_path / "o.csv").read_bytes()
    with (tmp_path / "t.csv").open("a") as file:
        file.write("0,high,3,3\n0,1,3,-3\n")
    code, _, error = flexmarket(
        "predict", capacity, tmp_path / "t.csv", "--out", tmp_path / "o.csv"
    )
    assert (code, (tmp_path / "o.csv").read_bytes()) == (2, before)
    assert "row 1002, column 'load_mw'" in error
    assert "row 1003, column 'available_mw:cars': '-3' is below 0" in error


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(system_id="feeder-b"), "it is for feeder-a, but .* is for feeder-b"),
        (
            lambda t: t.assign(**{"available_mw:boats": 1}),
            r"lacks \(available_mw:boats\).*another system",
        ),
        (lambda t: t.rename(columns={"load_mw": "lod_mw"}), "'load_mw' is missing; did you mean"),
        (lambda t: t.assign(aggregator="x"), "'aggregator' is one that is predicted"),
        (lambda t: t.assign(geometry=b"\xf0\xbf"), "column 'geometry': holds bytes"),
        (lambda t: t[:0], "has no rows"),
    ],
)
def test_a_table_that_does_not_fit_the_model_is_refused(capacity, change, message):
    with pytest.raises(InputError, match=message):
        predict(capacity, change(states()))


@pytest.mark.parametrize(("out", "message"), [("t.csv", "is an input"), ("o.txt", "must end in")])
def test_the_output_needs_a_name_of_its_own(flexmarket, capacity, tmp_path, out, message):
    states().to_csv(tmp_path / "t.csv")
    code, _, error = flexmarket("predict", capacity, tmp_path / "t.csv", "--out", tmp_path / out)
    assert (code, message in error) == (2, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimator_sha256": "0"}, "layers.npz is not the file that was saved"),
        ({"targets": ["qualified_mw:cars"]}, "do not fit together"),
        ({"feature_low": [0]}, "not a readable model folder"),
        ({"calibration": {"scale": -1}}, "scale is -1"),
    ],
)
def test_a_damaged_model_is_refused(capacity, change, message):
    card = json.loads((capacity / "model.json").read_text())
    (capacity / "model.json").write_text(json.dumps(card | change))
    with pytest.raises(InputError, match=message):
        Model.load(capacity)


class TestScenarios:
    @pytest.fixture(scope="class")
    @staticmethod
    def day(small_system, tmp_path_factory):
        folder, ahead = tmp_path_factory.mktemp("ahead"), clear(small_system, date="2021-03-02")
        ahead.save(folder)
        return folder, *real_time_basis(ahead.result.case, ahead.result.on)

    def model(self, day, one_model=False):
        """Coal moves by a hundredth of the change in load, or every unit does."""
        _, forecast, on = day
        path, known = (
            to_scenarios(forecast.system, by_site(forecast)[None]),
            forecast.system.fingerprint,
        )
        if one_model:
            features = list(unit_features(forecast, on, path))[3:]
            return linear("response", features, {TARGET: {"load_change_mw": 0.01}}, known)
        weights = {"response:coal": {"load_change_mw_t+0": 0.01}}
        return linear("response", list(response_features(forecast, on, path)), weights, known)

    def table(self):
        """In scenario 7 the load of bus 2 steps up by 40 MW after period 9; in 3, down."""
        period = np.arange(96)
        steps = [(7, 40), (3, -40)]
        return pd.concat(
            pd.DataFrame({"scenario": n, "period": period, "demand_mw:2": 100 + mw * (period > 9)})
            for n, mw in steps
        ).assign(**{"demand_mw:3": 300})

    @pytest.mark.parametrize("one_model", [False, True])
    def test_features_are_made_from_the_series(self, day, one_model, monkeypatch):
        monkeypatch.setattr(columnar, "PART_CELLS", 200)
        table = self.table().sample(frac=1, random_state=0)
        table = pd.concat([table.assign(day="2021-03-01")[:50], table.assign(day="2021-03-02")])
        factors = predict(self.model(day, one_model), table, day_ahead=day[0])
        moving = factors.query("unit == 'coal' and abs(response_factor) > 1e-6").sort_values(
            "scenario"
        )
        assert moving[["day", "scenario", "period"]].to_numpy().tolist() == [
            ["2021-03-02", 3, 9],
            ["2021-03-02", 7, 9],
        ]
        assert_allclose(moving["response_factor"], [-0.4, 0.4])

    def test_every_fault_is_named_at_once(self, day):
        table = self.table().reset_index(drop=True).assign(**{"available_mw:wind": 50})
        table.loc[4, "period"], table.loc[100, "available_mw:wind"] = 3, 900
        with pytest.raises(InputError) as error:
            predict(self.model(day), table, day_ahead=day[0])
        assert str(error.value).replace("the DataFrame: ", "").splitlines() == [
            "row 1, column 'period': scenario 7 lacks 1 periods, first 4",
            "row 5, column 'period': repeats an earlier row (7, 3)",
            "row 101, column 'available_mw:wind': '900' is above 200.001",
        ]

    def test_they_need_the_day_ahead_result_of_the_models_system(self, day):
        with pytest.raises(InputError, match="with --day-ahead"):
            predict(self.model(day), self.table())
        with pytest.raises(InputError, match="made for another system: it is for grid-x"):
            predict(replace(self.model(day), system_id="grid-x"), self.table(), day_ahead=day[0])
        with pytest.raises(InputError, match="'grid-x' is another system"):
            predict(self.model(day), self.table().assign(system_id="grid-x"), day_ahead=day[0])
        with pytest.raises(InputError, match="'demand_mw:101' is not known"):
            predict(self.model(day), self.table().assign(**{"demand_mw:101": 1}), day_ahead=day[0])


def test_a_fingerprint_ignores_offers_and_order_but_not_the_equipment(history):
    system = history.system
    offered = replace(
        system.with_ramp_offers(1, 1), units=system.with_reserve_offers(1).units[::-1]
    )
    assert offered.fingerprint == system.fingerprint
    for part, change in (
        ("lines", {"limit_mw": 399}),
        ("units", {"ramp_up_mw_per_min": 9}),
        ("renewables", {"bus": "2"}),
    ):
        first, *rest = getattr(system, part)
        other = replace(system, **{part: (replace(first, **change), *rest)})
        assert other.fingerprint != system.fingerprint
