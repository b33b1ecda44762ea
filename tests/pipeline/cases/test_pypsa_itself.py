"""PyPSA's own optimiser as the judge, where the extra `bench` is installed."""

import pandas as pd
import pytest

from pipeline import clear, to_pypsa
from tests.pipeline.cases.pypsa_networks import FEATURES, random_plan

pytestmark = [pytest.mark.slow, pytest.mark.exhaustive, pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def pypsa():
    module = pytest.importorskip("pypsa", minversion="1.4")
    with module.option_context("general.allow_network_requests", False):
        yield module


def optimised(network, snapshots=None):
    options = {"mip_rel_gap": 0, "threads": 1}
    status = network.optimize(snapshots, log_to_console=False, solver_options=options)
    assert status == ("ok", "optimal")
    return network


@pytest.mark.parametrize("seed", range(4, 7))
@pytest.mark.parametrize("feature", [*FEATURES, "all"])
def test_each_source_has_pypsas_cost_and_prices(pypsa, feature, seed, tmp_path):
    plan = random_plan(feature, seed)
    theirs, ours = optimised(plan.built(pypsa)), plan.built(pypsa)
    theirs.export_to_csv_folder(tmp_path / "csv")
    theirs.export_to_netcdf(tmp_path / "network.nc")
    for source in (tmp_path / "csv", tmp_path / "network.nc", ours):
        to_pypsa(clear(source, gap=0), ours)
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    if feature not in ("commitment", "all"):
        prices = (each.buses_t.marginal_price[list("0123")] for each in (ours, theirs))
        pd.testing.assert_frame_equal(*prices, atol=0.01)


@pytest.mark.parametrize("new_interface", [False, True])
@pytest.mark.parametrize("feature", ["commitment", "transformers", "links"])
def test_statistics_are_those_of_pypsas_own_solution(pypsa, feature, new_interface):
    plan = random_plan(feature, 0)
    theirs, ours = optimised(plan.built(pypsa)), plan.built(pypsa)
    with pypsa.option_context("api.new_components_api", new_interface):
        to_pypsa(clear(ours, gap=0), ours)
    # PyPSA has no prices for a commitment.
    priced = ["Revenue", "Market Value"] * (feature == "commitment")
    tables = (each.statistics().drop(columns=priced).fillna(0) for each in (ours, theirs))
    pd.testing.assert_frame_equal(*tables, atol=0.01)


def test_a_solved_expansion_with_cyclic_storage_costs_its_dispatch(pypsa):
    plan = random_plan("lines", 0)
    plan.add("Generator", "new", bus="1", p_nom_extendable=True, capital_cost=90.0)
    cyclic = {"cyclic_state_of_charge": True, "standing_loss": 0.02, "efficiency_store": 0.9}
    plan.add("StorageUnit", "s", bus="2", p_nom=40.0, max_hours=4.0, **cyclic)
    plan.add("Store", "tank", bus="3", e_nom_extendable=True, capital_cost=1.0, e_cyclic=True)
    network = optimised(plan.built(pypsa))
    built = 90 * network.generators.p_nom_opt["new"] + network.stores.e_nom_opt["tank"]
    assert built > 0
    assert clear(network).result.objective_usd == pytest.approx(network.objective - built)


def test_scigrid_as_an_object_has_pypsas_cost_and_prices(pypsa, reference):
    path = reference / "systems" / "scigrid-de" / "scigrid-de.nc"
    theirs, ours = optimised(pypsa.Network(path)), pypsa.Network(path)
    to_pypsa(clear(ours), ours)
    assert ours.objective == pytest.approx(theirs.objective, abs=0.01)
    assert ours.statistics.opex().sum() == pytest.approx(theirs.objective, abs=0.01)
    pd.testing.assert_frame_equal(ours.buses_t.marginal_price, theirs.buses_t.marginal_price)
