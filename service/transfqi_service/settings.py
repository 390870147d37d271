"""Every setting of the service, read from TRANSFQI_* environment variables."""

from pathlib import Path

from pydantic import field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    """Where state lives. The two URLs default to places under `home`."""

    model_config = SettingsConfigDict(env_prefix="TRANSFQI_", env_ignore_empty=True, validate_default=True)

    home: Path = Path("~/.transfqi")
    database_url: str | None = None
    storage_url: str | None = None

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()
