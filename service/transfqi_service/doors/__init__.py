"""Who may call the service, from where, and with how much."""

from transfqi_service.doors.hosts import check_host

__all__ = ["check_host"]
