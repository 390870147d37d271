from typing import Any


class ClientError(Exception):
    """A request failed. The message is the service's own, and `status` is None if it gave no answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class JobError(ClientError):
    """A fit or evaluation failed, was cancelled or outlasted the wait. `job` is as it was last seen."""

    def __init__(self, message: str, job: dict[str, Any]) -> None:
        super().__init__(message)
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.job)  # So that it can leave a process pool.
