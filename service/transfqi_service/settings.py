"""Every setting of the service, read from TRANSFQI_* environment variables."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
)
from pydantic_settings import NoDecode

from transfqi.data.anonymity import FEWEST_SUBJECTS
from transfqi.io.limits import Limits

Item = TypeVar("Item")


def _split(value: object) -> object:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


Listed = Annotated[list[Item], NoDecode, BeforeValidator(_split)]  # separated by commas


class Settings(Limits):
    """Where state lives, limits, and who may call. The two URLs default to places under `home`."""

    home: Path = Path("~/.transfqi")
    database_url: str | None = None
    storage_url: str | None = None
    root_path: Annotated[str, Field(pattern=r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*$")] = ""

    max_states: PositiveInt = 100_000
    max_model_bytes: ByteSize = Field(default=ByteSize(50_000_000), gt=0)
    max_queued_jobs: PositiveInt = 100
    max_job_seconds: PositiveFloat = 6 * 3600
    max_job_bytes: ByteSize | None = Field(default=None, gt=0)
    fit_threads: PositiveInt | None = None
    worker_timeout_seconds: PositiveFloat = 30
    drain_seconds: NonNegativeFloat = 25

    api_key: SecretStr | None = None
    api_keys: Listed[SecretStr] = []
    recommend_keys: Listed[SecretStr] = []
    allow_keyless: bool = False
    cors_origins: Listed[str] = []

    cds_issuers: dict[str, dict[str, Any]] = {}  # as JSON: each trusted `iss`, with its JWK Set
    cds_base_url: str | None = None

    decision_log: bool = False
    export_min_subjects: PositiveInt = FEWEST_SUBJECTS

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()
