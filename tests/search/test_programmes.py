"""The dynamic programmes find what trying every setting finds."""

import itertools

import numpy as np
import pytest

from jaxcap.distflow.runs import Runs
from jaxcap.search.programme import Offer, best_sizes
from jaxcap.search.switched_programme import best_settings

PARENT = np.array([0, 0, 1, 2, 2, 1, 0, 6])
FEEDS = Runs(PARENT).feeds(np.arange(8)).astype(int)
TOTALS, STEP_PRICE = np.arange(13)[:, None], 0.4


def seeded(seed, levels):
    rng = np.random.default_rng(seed)
    curvature, best_total = rng.uniform(0.1, 1, (2, levels, 1, 8)) * (np.arange(8) > 0)
    costs = curvature * TOTALS * (TOTALS - 9 * best_total)
    largest = np.zeros(8, int)
    largest[rng.choice(np.arange(1, 8), 4, replace=False)] = rng.integers(1, 4, 4)
    return list(costs), Offer(rng.uniform(0, 2, 8), largest)


def cost_of(settings, costs, offer):
    """`settings` has shape (plans, levels, buses)."""
    totals, size = settings @ FEEDS, settings.max(axis=1)
    loss = sum(cost[totals[:, k], np.arange(8)].sum(axis=1) for k, cost in enumerate(costs))
    extra = np.array([0, *((offer.catalogue or {s: 0}).get(s, np.inf) for s in (1, 2, 3))])
    return loss + (STEP_PRICE * size + extra[size] + offer.site_cost * (size > 0)).sum(axis=1)


def assert_least(found, costs, offer):
    one_level = list(itertools.product(*(range(most + 1) for most in offer.largest)))
    every = np.array(list(itertools.product(one_level, repeat=len(costs))))
    settings = np.zeros((1, len(costs), 8), int)
    for place, values in found.items():
        settings[0, :, place] = values
    assert cost_of(settings, costs, offer)[0] == pytest.approx(cost_of(every, costs, offer).min())


@pytest.mark.parametrize("catalogue", [None, {1: 0.3, 3: -0.2}])
@pytest.mark.parametrize("seed", range(10))
def test_one_total_for_each_branch(seed, catalogue):
    costs, offer = seeded(seed, 1)
    offer = offer._replace(catalogue=catalogue)
    at_root = STEP_PRICE * TOTALS * (np.arange(8) == 0)
    assert_least(best_sizes(Runs(PARENT), costs[0] + at_root, offer), costs, offer)


@pytest.mark.parametrize("seed", range(10))
def test_a_total_for_each_level(seed):
    costs, offer = seeded(seed, 2)
    assert_least(best_settings(Runs(PARENT), costs, offer, STEP_PRICE), costs, offer)
