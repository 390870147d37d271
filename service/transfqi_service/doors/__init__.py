"""Who may call the service, from where, and with how much."""

from transfqi_service.doors.hosts import check_host
from transfqi_service.doors.middleware import Doors
from transfqi_service.doors.wiring import install

__all__ = ["Doors", "check_host", "install"]
