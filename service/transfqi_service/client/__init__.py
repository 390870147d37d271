"""A client for a running service. Importing it loads httpx, and neither the service nor the statistics."""

from transfqi_service.client._client import Client
from transfqi_service.client._errors import ClientError, JobError

__all__ = ["Client", "ClientError", "JobError"]
