import itertools
import runpy
import signal

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_auction as pa
from mpi_backend import engine
from tests.conftest import ROOT

PRICE = st.integers(-2, 20) | st.integers(1, 2000).map(lambda cents: cents / 100)
BID = st.tuples(st.sampled_from("wxyz"), st.frozensets(st.sampled_from("ABCD")), PRICE)
LOCAL_AND_GLOBAL = [("Ann", "A", 6), ("Bo", "B", 5), ("Cy", ["A", "B"], 8)]


def best_total(bids, xor):
    def is_feasible(chosen):
        taken = [good for _, bundle, _ in chosen for good in bundle]
        taken += [bidder for bidder, _, _ in chosen if bidder in xor]
        return len(taken) == len(set(taken))

    subsets = (c for size in range(len(bids) + 1) for c in itertools.combinations(bids, size))
    return max(sum(price for _, _, price in chosen) for chosen in filter(is_feasible, subsets))


def hard_auction():
    problem = pa.generators.cats("arbitrary", 60, 400)
    columns = problem.bundles.tocsc()
    goods = [columns[:, [k]].indices.tolist() for k in range(len(problem.price))]
    return pa.from_bids(zip(range(len(goods)), goods, problem.price, strict=True))


@given(st.lists(BID, max_size=8), st.sets(st.sampled_from("wxyz")))
def test_against_brute_force(bids, xor):
    xor &= {bidder for bidder, _, _ in bids}
    outcome, total = pa.vcg(pa.from_bids(bids, xor=xor)), best_total(bids, xor)
    assert outcome.solution.objective == pytest.approx(total) and not outcome.approximate
    won = outcome.solution.named()
    assert outcome.payments.keys() == {bid.bidder for bid in won if bid.price > 0}
    for bidder, payment in outcome.payments.items():
        others = sum(bid.price * share for bid, share in won.items() if bid.bidder != bidder)
        without = best_total([bid for bid in bids if bid[0] != bidder], xor)
        assert payment == pytest.approx(without - others, abs=1e-9)


@pytest.mark.parametrize("limit", [{"iteration_limit": 30}, {"rel_gap": 0.5}])
def test_unproven_payments_are_marked_and_within_the_bids(limit):
    outcome = pa.vcg(hard_auction(), **limit)
    assert outcome.payments and outcome.approximate == outcome.payments.keys()
    for bid in outcome.solution.named():
        assert 0 <= outcome.payments[bid.bidder] <= bid.price


def test_an_interruption_ends_all_further_solves(monkeypatch):
    calls, solve = [], engine.solve

    def interrupted_third(problem, *arguments):
        calls.append(problem)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGUSR1)
        return solve(problem, *arguments)

    monkeypatch.setattr(engine, "solve", interrupted_third)
    assert "Bo" in pa.vcg(pa.from_bids(LOCAL_AND_GLOBAL)).approximate and len(calls) == 3


def test_ranks_deal_out_the_solves(launch):
    source = """
    import numpy as np, pytest
    from mpi4py import MPI
    import pyomo_auction as pa
    from mpi_backend.payments import WithoutEachWinner

    random, jobs, solve = np.random.default_rng(1), [], WithoutEachWinner._without
    bundles = [random.choice(60, 3, replace=False).tolist() for _ in range(120)]
    auction = pa.from_bids([(k, b, int(random.integers(9, 99))) for k, b in enumerate(bundles)])
    alone = pa.vcg(auction)
    WithoutEachWinner._without = lambda *given: jobs.append(given[1]) or solve(*given)
    together = pa.vcg(auction, comm="world")
    assert together.payments == alone.payments and not together.approximate
    assert len(alone.payments) <= MPI.COMM_WORLD.allreduce(len(jobs)) < 2 * len(alone.payments)
    """
    launch(3, source)


def test_payments_for_divisible_bids():
    ring = [("x", ["A", "B"], 2), ("y", ["B", "C"], 2), ("z", ["A", "C"], 2), ("w", "A", 0.5)]
    outcome = pa.vcg(pa.from_bids(ring, integer=False))
    assert outcome.payments == pytest.approx({"x": 0.5, "y": 0, "z": 0.5}, abs=1e-6)


def test_ranks_agree_and_hear_of_one_ranks_bad_option(launch):
    launch(
        2,
        """
        import pytest
        from mpi4py import MPI
        import pyomo_auction as pa
        bids = [("Ann", {"A", "C", "D"}, 6), ("Bo", "B", 5), ("Cy", {"A", "B", "E"}, 8)]
        assert pa.vcg(pa.from_bids(bids), comm="world").payments == {"Ann": 3, "Bo": 2}
        with pytest.raises(ValueError, match="threads"):
            pa.vcg(pa.from_bids([("Ann", "A", 1)]), comm="world", threads=MPI.COMM_WORLD.rank)
        """,
    )


def test_a_data_frame_in_any_column_order():
    frame = pd.DataFrame(LOCAL_AND_GLOBAL, columns=["bidder", "bundle", "price"]).iloc[:, ::-1]
    assert pa.vcg(pa.from_bids(frame)).payments == {"Ann": 3, "Bo": 2}


@pytest.mark.parametrize(
    ("bid", "xor", "message"),
    [
        (("Di", "A"), False, "bid 3"),
        (("Di", "A", float("nan")), False, "bid 3 .*nan"),
        (("Di", "A", "7"), False, "bid 3"),
        (("Di", [["A"]], 7), False, "bid 3 .*unhashable"),
        (("Di", None, 7), False, "bid 3 .*missing"),
        (("Di", "A", 7), ["Dee"], "'Dee', who has no bid"),
    ],
)
def test_bad_bids(bid, xor, message):
    with pytest.raises(ValueError, match=message):
        pa.from_bids([*LOCAL_AND_GLOBAL, bid], xor=xor)


def test_payments_need_bidders():
    with pytest.raises(ValueError, match="named bidders"):
        pa.vcg(pa.Packing([1], [[0]]))


def test_the_spectrum_example():
    example = runpy.run_path(str(ROOT / "examples" / "spectrum_auction.py"))
    bids, xor, outcome = example["BIDS"], {"Atlas", "Borealis", "Citywave"}, example["outcome"]
    assert outcome.solution.objective == best_total(bids, xor) == 570
    assert outcome.payments["Atlas"] == best_total(bids[2:], xor) - (570 - 240)
