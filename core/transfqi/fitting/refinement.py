"""What a pilot fit's residuals say the next fit needs: local terms, and weights for uneven noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from transfqi.basis.local import Dictionary, Term
from transfqi.basis.selection import term_budget
from transfqi.basis.sieve import Sieve
from transfqi.data.tasks import Task
from transfqi.learners.adaptive import Adaptive, Residuals
from transfqi.regression.design import Design
from transfqi.regression.empirical_bayes import Prior
from transfqi.regression.pursuit import Pursuit
from transfqi.regression.transfer import TransferRegression
from transfqi.regression.variance import VarianceModel, fit_variance
from transfqi.types import Floats, Ints

MOST_ROUNDS = 4  # each can add 72 terms; the weights take about three to settle
# Rows times actions times terms squared: about a second. A pilot needs enough rows to find terms, and no
# more.
_PILOT_COST, _PILOT_ROWS = 1e9, (8_000, 24_000)
_WORTH_PRUNING = (
    10 * _PILOT_COST
)  # a sample gives up terms that all the rows could have used, so not for less
_MANY_TERMS = 6  # half of what one pass of the search can add
_RETUNE_AT = (0, 15)  # from a pilot's values, the responses change little
_MOST_FEATURES = 8  # the search grows with the square of their curves
_SEARCH_ROWS = 12_000
_ROWS_A_TERM = 4  # with fewer, little is left of a residual once the basis is taken out
_ROUNDING = 1e-4  # residuals this small beside the rewards are left by the tolerance, not by the basis
_LEAST_SIGNAL = 0.25  # squared estimate over prior variance, for each coefficient; an unshrunk one has 1


class Refinement:
    def __init__(
        self, smooth: Sieve, tasks: Sequence[Task], levels: Sequence[int], coef: Floats, *, may_grow: bool
    ) -> None:
        self.sieve, self.has_unfitted_terms = smooth, False
        features = _important_features(smooth, coef) if may_grow else np.empty(0, int)
        self._dictionary = Dictionary(smooth, tasks, levels, features)
        self._room = max(term_budget(tasks) - len(smooth), term_budget(tasks) // 2)
        self._terms: list[Term] = []
        self._variance: VarianceModel | None = None

    def learn_from(self, learner: Adaptive) -> bool:
        """Whether its residuals call for another round: with many new terms, or weights begun or ended."""
        designs, had_weights, had_terms = learner.designs, self._variance is not None, len(self._terms)
        if residuals := _beyond_rounding(learner.residuals(), designs):
            grams = [learner.continuing_grams[k] for k in residuals]
            self._variance = fit_variance(
                [designs[k] for k in residuals], grams, [*residuals.values()], Prior(self.sieve), learner.coef
            )
        endings = _beyond_rounding(learner.ending_residuals(), designs)
        for errors in _sources_then_target(residuals):
            self._search(designs, errors, self._weights(designs), is_skewed=False)
        for errors in _sources_then_target(endings):
            weights = [each.weights for each in learner.endings]
            self._search(designs, errors, weights, is_skewed=designs[0].task.n_continuing > 0)
        self.has_unfitted_terms = len(self._terms) > had_terms
        return len(self._terms) >= had_terms + _MANY_TERMS or (self._variance is not None) != had_weights

    def next_learner(self, last: Adaptive, tasks: Sequence[Task], *, prune: bool = False) -> Adaptive:
        """It starts where `last` ended. With `prune`, a costly one drops products that shrank away."""
        self.sieve, self.has_unfitted_terms = self._dictionary.sieve(self._terms), False
        start = np.pad(last.coef, [(0, 0), (0, len(self.sieve) - last.coef.shape[1])])
        if prune and sum(map(len, tasks)) * tasks[0].n_actions * len(self.sieve) ** 2 > _WORTH_PRUNING:
            kept = _useful_terms(self.sieve, last)
            self.sieve, start = self.sieve.with_terms(self.sieve.terms[kept].tolist()), start[:, kept]
            if (variance := self._variance) is not None:
                self._variance = replace(variance, coef=variance.coef[:, kept[kept < variance.coef.shape[1]]])
        designs = [Design.on(self.sieve, task) for task in tasks]
        prior, parts = Prior(self.sieve), (last.reward, last.future, last.ending)
        regressions = [TransferRegression(prior, designs[0], earlier) for earlier in parts]
        return Adaptive(designs, start, regressions, weights=self._weights(designs), retune_at=_RETUNE_AT)

    def _weights(self, designs: Sequence[Design]) -> list[Floats | None]:
        return [self._variance.weights(design) if self._variance else None for design in designs]

    def _search(
        self,
        designs: Sequence[Design],
        residuals: Residuals,
        by_task: Sequence[Floats | None],
        *,
        is_skewed: bool,
    ) -> None:
        count, room = sum(map(len, residuals.values())), self._room - len(self._terms)
        if count < _ROWS_A_TERM * len(self.sieve) or not room or not len(self._dictionary.inputs):
            return
        parts, first_episode = [], 0
        for k, errors in residuals.items():
            task = designs[k].task
            weights = np.ones(len(task)) if (own := by_task[k]) is None else own
            rows = np.flatnonzero(task.folds(count // _SEARCH_ROWS + 1, len(self._terms))[: len(errors)] == 0)
            episodes, first_episode = task.episodes[rows] + first_episode, first_episode + task.n_episodes
            parts.append((task.actions[rows], task.states[rows], errors[rows], weights[rows], episodes))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        actions, states, errors, weights, episodes = (
            each[np.argsort(columns[0], kind="stable")] for each in columns
        )
        if errors.any():
            dictionary = self._dictionary
            phi = dictionary.sieve(self._terms)(states, np.float32)
            pursuit = Pursuit(
                dictionary.curves(states), dictionary.inputs, phi, errors, weights, actions, episodes
            )
            self._terms += pursuit.select(self._terms, room, is_skewed=is_skewed)


def pilot_tasks(tasks: Sequence[Task], terms: int) -> Sequence[Task]:
    """Whole episodes: a sample of a large target, and one of large sources together."""
    rows = int(np.clip(_PILOT_COST / (tasks[0].n_actions * terms**2), *_PILOT_ROWS))
    counts = [len(tasks[0]), *[sum(map(len, tasks[1:]))] * (len(tasks) - 1)]
    return [
        task.take(np.flatnonzero(task.folds(count // rows + 1, 0) == 0)) if count > 1.5 * rows else task
        for task, count in zip(tasks, counts, strict=True)
    ]


def _beyond_rounding(residuals: Residuals, designs: Sequence[Design]) -> Residuals:
    """Those that hold anything to learn, centred."""
    return {
        k: errors - errors.mean()
        for k, errors in residuals.items()
        if len(errors) > 1 and errors.std() > _ROUNDING * np.abs(designs[k].task.rewards).max()
    }


def _sources_then_target(residuals: Residuals) -> list[Residuals]:
    """The sources come first, as they show finer structure; then whatever is the target's own."""
    return [{k: errors for k, errors in residuals.items() if (k == 0) == is_own} for is_own in (False, True)]


def _important_features(sieve: Sieve, coef: Floats) -> Ints:
    """Those whose terms have the largest coefficients."""
    sizes = np.zeros(len(sieve.knots))
    np.add.at(sizes, sieve.inputs[sieve.terms], (coef**2).sum(0)[:, None] * (sieve.terms > 0))
    return np.argsort(-sizes, kind="stable")[:_MOST_FEATURES]


def _useful_terms(sieve: Sieve, learner: Adaptive) -> Ints:
    posteriors = [
        p for part in learner.parts.values() for p in (part.pool_posterior, part.target_posterior) if p
    ]
    signal = np.zeros(len(sieve))
    for posterior in posteriors:
        fitted = signal[: learner.coef.shape[1]]
        np.maximum(fitted, posterior.signal.sum(0), out=fitted)
    is_product = (sieve.degrees[sieve.terms] > 0).sum(1) > 1
    return np.flatnonzero((signal > _LEAST_SIGNAL * (len(learner.coef) + 1)) | ~is_product)
