"""On the demo's simulator, where long stays drift beyond the log, and the true values are known."""

import numpy as np
import polars as pl
import pytest

from tests.core.worlds import weaning_log
from transfqi import TransferFQI
from transfqi_service.demo import world

SICKEST = pl.DataFrame([(60, 180, 65, "copd")], world.FEATURES, orient="row")


@pytest.mark.parametrize("seed", range(5))
def test_drifting_out_of_the_log_is_not_taken_for_a_cure(seed):
    rng = np.random.default_rng(seed)
    target, *sources = (weaning_log(each, 400, rng) for each in (world.TARGET, *world.SOURCES))
    fit = TransferFQI(gamma=world.GAMMA).fit(target, sources)
    # The best policy is worth about 5. The sickest patient needs weeks of rest, at a daily cost.
    assert world.TARGET.value(fit.predict, patients=1000) > 4.4
    assert fit.q_values(SICKEST).max() < 0
