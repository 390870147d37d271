"""Lists come a page at a time."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, TypeVar

import sqlalchemy as sa
from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field

Item = TypeVar("Item")


class Paging(BaseModel):
    model_config = ConfigDict(extra="forbid")

    limit: int = Field(50, ge=1, le=500, description="The most items to return.")
    offset: int = Field(0, ge=0, lt=2**31, description="How many items to skip.")


PagingDep = Annotated[Paging, Query()]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int = Field(description="The number of items on all pages together.")
    limit: int
    offset: int


def fetch_page(
    engine: sa.Engine,
    query: sa.Select[*tuple[Any, ...]],
    paging: Paging,
    to_item: Callable[[sa.RowMapping], Item],
) -> Page[Item]:
    """One page of an ordered query."""
    with engine.connect() as connection:
        count = sa.select(sa.func.count()).select_from(query.order_by(None).subquery())
        total = connection.execute(count).scalar_one()
        rows = connection.execute(query.limit(paging.limit).offset(paging.offset)).mappings().all()
    return Page(items=[to_item(row) for row in rows], total=total, limit=paging.limit, offset=paging.offset)
