"""Every setting of the service, read from TRANSFQI_* environment variables."""

from pathlib import Path

from pydantic import ByteSize, Field, PositiveInt, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    """Where state lives, and how much an upload may hold. The two URLs default to places under `home`."""

    model_config = SettingsConfigDict(env_prefix="TRANSFQI_", env_ignore_empty=True, validate_default=True)

    home: Path = Path("~/.transfqi")
    database_url: str | None = None
    storage_url: str | None = None

    max_upload_bytes: ByteSize = Field(default=ByteSize(10**9), gt=0)
    max_rows: PositiveInt = 10_000_000
    max_columns: PositiveInt = 2_000
    max_categories: PositiveInt = 1_000
    max_json_depth: PositiveInt = 16

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()
