"""From a fit to the model that is served."""

from collections.abc import Sequence

from transfqi.data.encoding import Encoder
from transfqi.data.fingerprints import fingerprint_of
from transfqi.data.ranges import known_range, typical_state
from transfqi.data.tasks import Task, value_bounds
from transfqi.fitting.solution import Solution
from transfqi.policy.model import QModel
from transfqi.settings import Settings
from transfqi.types import Floats, Label


def build_model(
    fit: Solution,
    encoder: Encoder,
    labels: tuple[Label, ...],
    tasks: Sequence[Task],
    settings: Settings,
    resamples: Floats | None,
) -> QModel:
    return QModel(
        actions=labels,
        gamma=settings.gamma,
        goal=settings.goal,
        excluded=tasks[0].excluded,
        coef=fit.coef,
        source_coefs=fit.source_coefs,
        resamples=resamples,
        behaviour=fit.behaviour(settings.seed),
        encoder=encoder,
        sieve=fit.sieve,
        bounds=value_bounds(tasks, settings.gamma),
        ranges=known_range(tasks),
        typical=typical_state(tasks[0], encoder.levels),
        fingerprint=fingerprint_of(tasks),
    )
