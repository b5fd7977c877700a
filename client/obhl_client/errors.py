"""Everything that the client raises on purpose is an `ObhlError`, but for a missing package."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from obhl_client.schemas.batch import Batch
    from obhl_client.wiring import WiringReport


class ObhlError(Exception):
    """If a post failed, `batch` holds its shots, ready to be posted again."""

    batch: "Batch | None" = None


class FormatError(ObhlError, ValueError):
    """Counts, an operator or a file cannot be read without guessing. Nothing was sent."""


class WiringError(ObhlError):
    """Known states were not read as they must be. `report` says what is mirrored or inverted."""

    def __init__(self, report: "WiringReport") -> None:
        super().__init__(report)
        self.report = report


class BitOrderWarning(UserWarning):
    """Shots came without an adapter, and may have Qiskit's mirrored bit order."""


class ServiceError(ObhlError):
    """A request failed. `detail` is the service's own message; `status` is None without a reply."""

    def __init__(
        self,
        detail: str,
        status: int | None = None,
        request_id: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        self.request_id = request_id
        self.retry_after = retry_after

    def __str__(self) -> str:
        in_the_log = self.request_id and (self.status or 0) >= 500
        return f"{self.detail} (request_id {self.request_id})" if in_the_log else self.detail


class InvalidRequestError(ServiceError):
    """The request is malformed or beyond a limit, so sending it again cannot help."""


class AccessError(ServiceError):
    """The token is missing, wrong or read-only."""


class NotFoundError(ServiceError):
    """No experiment, batch or recommendation has that name."""


class ConflictError(ServiceError):
    """The name or id is taken by other content."""


class UnavailableError(ServiceError):
    """The service could not be reached, or could not answer, for as long as the client tried."""
