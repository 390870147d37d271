"""Versions as the sources of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

from transfqi import QModel
from transfqi.errors import InputError
from transfqi.io.names import respell
from transfqi.settings import Settings
from transfqi.sharing.checks import check_apart, check_model, check_unseen
from transfqi_service.datasets.schemas import TaskFacts
from transfqi_service.datasets.store import load_tasks
from transfqi_service.errors import NotFoundError
from transfqi_service.infra.context import Context
from transfqi_service.jobs.matching import check_spellings
from transfqi_service.jobs.schemas import Task
from transfqi_service.models import registry
from transfqi_service.models.schemas import ModelCard, SourceModel


def source_card(context: Context, reference: str, field: str) -> ModelCard:
    try:
        return registry.get_card(context, *registry.resolve(context, reference, field)[:2])
    except NotFoundError as error:
        raise InputError(f"{field}: {error}") from None


def load_source(context: Context, reference: str, features: Sequence[str]) -> QModel:
    """Named by its reference, and with its features spelled as the target spells them."""
    model = registry.load(context, reference)
    names = dict(zip(model.features, respell(model.features, features), strict=True))
    categories = {names[name]: labels for name, labels in model.categories.items()}
    encoder = replace(model.encoder, features=tuple(names.values()), categories=categories)
    return replace(model, encoder=encoder, name=reference)


def plan_models(
    context: Context, cards: list[ModelCard], tasks: list[Task], facts: list[TaskFacts], settings: Settings
) -> dict[str, SourceModel]:
    """Each by its reference, unless the fit would refuse it. `tasks` start with the target."""
    if not cards:
        return {}
    _check_records(cards, tasks)
    target, logs = facts[0], load_tasks(context, [task.key for task in tasks])
    kinds = {name: kind and kind == "categorical" for name, kind in target.features.items()}
    logged = list(dict.fromkeys(label for each in facts for label in each.actions))
    models = {card.reference: load_source(context, card.reference, list(kinds)) for card in cards}
    planned = {}
    for name, model in models.items():
        check_model(model, name, kinds, target.stage, logged, settings)
        check_spellings([logged, list(model.actions)])
        check_unseen(model, name, logs)
        assert model.provenance
        planned[name] = SourceModel(model=name, transitions=int(model.provenance.transitions.sum()))
    check_apart(models)
    return planned


def _check_records(cards: list[ModelCard], tasks: list[Task]) -> None:
    """A card also shows an overlap that is too small for a model's fingerprint to notice."""
    for card in cards:
        for seen, task in product(card.fitted_tasks, tasks):
            if seen.shares_rows_with(task):
                whose = "the target" if task is tasks[0] else f"the source, {task}"
                raise InputError(
                    f"The model {card.reference} was fitted on {seen}, which shares rows with {whose}. "
                    "They would count twice."
                )
    for one, other in combinations(cards, 2):
        if one.reference == other.reference:
            raise InputError(f"sources: the model {one.reference} is given twice.")
        if any(
            ours.shares_rows_with(theirs) for ours, theirs in product(one.fitted_tasks, other.fitted_tasks)
        ):
            raise InputError(
                f"The models {one.reference} and {other.reference} were fitted on the same rows."
            )
