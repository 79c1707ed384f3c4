import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_auction.errors import UnsupportedModelError
from tests.detection import peers
from tests.detection.checks import check, check_other_units
from tests.detection.disguises import NETWORKS, PACKINGS, auction, disguised, perturbed
from tests.detection.random_models import Model

generators = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.mark.parametrize("family", NETWORKS)
@given(rng=generators)
def test_a_disguised_network_is_solved_as_a_network(family, rng):
    problem = check(disguised(rng, family(rng)))
    assert problem is None or problem.structure in ("assignment", "transport", "flow")


@given(rng=generators, family=st.sampled_from(NETWORKS))
def test_the_answer_does_not_depend_on_the_units(family, rng):
    check_other_units(rng, disguised(rng, family(rng)))


@given(rng=generators)
def test_a_disguised_auction_is_solved(rng):
    problem = check(disguised(rng, auction(rng)))
    assert problem is None or problem.structure != "allocation"


@pytest.mark.parametrize("family", PACKINGS)
@settings(max_examples=25)
@given(rng=generators)
def test_a_model_without_mixed_signs_is_solved_through_pyomo(family, rng):
    ending = peers.compare(Model(**vars(disguised(rng, family(rng)))))
    assert ending in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("family", [*NETWORKS, auction])
@given(rng=generators)
def test_a_perturbed_model_is_refused_or_solved_right(family, rng):
    with contextlib.suppress(UnsupportedModelError):
        check(disguised(rng, perturbed(rng, family(rng))))
