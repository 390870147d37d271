"""Loaded models, kept in memory so that a recommendation touches neither database nor disk."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import lru_cache, partial

from anyio import to_thread
from fastapi import Depends, Request

from transfqi import QModel
from transfqi_service.infra.context import Context
from transfqi_service.models import artifacts, registry

MODELS_KEPT = 64
# The longest that a promotion or deletion made by another process goes unnoticed.
REFERENCE_SECONDS = 1.0


@dataclass(frozen=True)
class ServedModel:
    name: str
    version: int
    q: QModel


class ModelCache:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._load = lru_cache(MODELS_KEPT)(partial(artifacts.load, context.storage))
        self.forget_references()

    async def get(self, reference: str) -> ServedModel:
        if time.monotonic() > self._expiry:
            self.forget_references()
        # A lookup that a change overtakes lands in the dict that was dropped, not in its successor.
        known = self._references
        if reference not in known:
            known[reference] = asyncio.create_task(to_thread.run_sync(self._look_up, reference))
        try:
            return await asyncio.shield(known[reference])  # Requests that come together share one lookup.
        except Exception:
            known.pop(reference, None)
            raise

    def forget_references(self) -> None:
        self._references: dict[str, asyncio.Task[ServedModel]] = {}
        self._expiry = time.monotonic() + REFERENCE_SECONDS

    def _look_up(self, reference: str) -> ServedModel:
        name, version, artifact = registry.resolve(self._context, reference)
        return ServedModel(name, version, self._load(artifact))


def cache_of(request: Request) -> ModelCache:
    cache: ModelCache = request.app.state.models
    return cache


async def _forget_before_replying(request: Request) -> AsyncIterator[None]:
    yield
    cache_of(request).forget_references()


# For routes that make or reveal a promotion: a client that has seen one never gets older advice.
KEEPS_ADVICE_FRESH = Depends(_forget_before_replying, scope="function")
