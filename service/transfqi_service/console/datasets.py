"""The pages of stored datasets."""

from fastapi import Request, Response

from transfqi_service.console.pages import go_to, page_router, render
from transfqi_service.datasets import store
from transfqi_service.infra.context import ContextDep
from transfqi_service.web.paging import PagingDep

router = page_router("/datasets")


@router.get("")
def list_datasets(context: ContextDep, request: Request, paging: PagingDep) -> Response:
    return render(request, "list.html", kind="datasets", page=store.list_datasets(context, paging))


@router.get("/{dataset_id}")
def show_dataset(context: ContextDep, request: Request, dataset_id: str) -> Response:
    return render(request, "dataset.html", dataset=store.get_dataset(context, dataset_id))


@router.post("/{dataset_id}/delete")
def delete_dataset(context: ContextDep, request: Request, dataset_id: str) -> Response:
    store.delete_dataset(context, dataset_id)
    return go_to(request, "/console/datasets")
