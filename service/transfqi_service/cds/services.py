"""Publications as CDS services: describing one, and answering its hook."""

from anyio import to_thread

from transfqi.errors import InputError
from transfqi_service.cds import cards, stages, store
from transfqi_service.cds.patients import read_patient
from transfqi_service.cds.protocol import Card, HookCall, Service
from transfqi_service.cds.publications import (
    ConstantSource,
    ObservedSource,
    Publication,
    PublicationRequest,
    misfits,
    prefetch_templates,
)
from transfqi_service.cds.readings import Reading, read_features
from transfqi_service.errors import ConflictError, NotFoundError
from transfqi_service.infra.context import Context
from transfqi_service.infra.tables import now
from transfqi_service.models import registry
from transfqi_service.models.cache import ModelCache, ServedModel
from transfqi_service.monitoring import logs
from transfqi_service.recommendations import advice
from transfqi_service.recommendations.schemas import ActionRequest, Recommendation

USAGE = "Every prefetch template must be satisfied, with FHIR R4 data: this service calls no FHIR server."


async def publish(
    context: Context, models: ModelCache, service_id: str, request: PublicationRequest
) -> Publication:
    model = await models.get(request.model)
    if faults := "; ".join(misfits(request, model.q)):
        raise InputError(f"{faults}.")
    return await to_thread.run_sync(store.put_publication, context, service_id, request)


def describe(publication: Publication) -> Service:
    purpose = publication.description or f"Suggests the next action by the model {publication.model}."
    return Service(
        hook="patient-view",
        id=publication.id,
        title=publication.title or publication.id,
        description=f"{purpose} {cards.NOTICE}",
        prefetch=prefetch_templates(publication),
        usage_requirements=USAGE,
    )


async def answer(context: Context, models: ModelCache, service_id: str, call: HookCall) -> Card:
    publication = await to_thread.run_sync(store.get_publication, context, service_id)
    try:
        model = await models.get(publication.model)
    except NotFoundError as error:
        raise ConflictError(f"The model of this service is gone. {error}") from None
    if faults := "; ".join(misfits(publication, model.q)):
        raise ConflictError(
            f"{publication.model} now means {model.name}:{model.version}, which this service does not fit: "
            f"{faults}. Publish it again, or roll the model back."
        )
    card = await to_thread.run_sync(_card, context, publication, model, call)
    # This line joins a card's feedback to the decision log, by the request's id.
    logs.write("info", "card", card=card.uuid, service=service_id, model=model.name, version=model.version)
    return card


def _card(context: Context, publication: Publication, model: ServedModel, call: HookCall) -> Card:
    standing = read_patient(call)
    if standing.objections:
        return cards.objecting(publication, model, standing.objections)
    readings = read_features(publication, call, now())
    if stage := stages.feature(model.q):
        if readings[stage].value not in stages.values(model.q):
            return cards.declining(publication, model, {stage: _as_no_stage(readings[stage])}, [stage])
        known = stages.features_known(model.q, [readings[stage].value])
        readings = {name: reading for name, reading in readings.items() if name in known}
    if lacking := _lacking(publication, readings, stage):
        return cards.declining(publication, model, readings, lacking)
    state = {name: reading.value for name, reading in readings.items()}
    request = ActionRequest.model_validate({"model": publication.model, "states": [state], "explain": True})
    best = advice.best_action(context, model, request)
    evaluation = registry.get_card(context, model.name, model.version).evaluation
    recommendation = Recommendation.model_validate(best)
    return cards.recommending(publication, model, readings, recommendation, evaluation, standing.cautions)


def _as_no_stage(reading: Reading) -> Reading:
    if reading.value is None:
        return reading
    return Reading(
        passed_over=(*reading.passed_over, "a value that is none of the model's stages"), gaps=reading.gaps
    )


def _lacking(publication: Publication, readings: dict[str, Reading], stage: str) -> list[str]:
    """The features whose absence rules out a recommendation. Age, sex and the stage are no measurements."""
    sources = {
        name: source
        for name, source in publication.features.items()
        if name in readings and name != stage and not isinstance(source, ConstantSource)
    }
    absent = [name for name in sources if readings[name].value is None]
    measured = {name for name in sources if isinstance(sources[name], ObservedSource)} or set(sources)
    return absent if measured <= set(absent) else [name for name in absent if sources[name].required]
