"""Everything an operator can set. Each field is a flag of `obhl serve` and an OBHL_ variable."""

import ipaddress
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from obhl.api import prefix
from obhl.lab.settings import LabSettings
from obhl_client.core.service import is_loopback


class Settings(BaseSettings, LabSettings):
    """Every setting of the service. Each is also read from its OBHL_ variable."""

    model_config = SettingsConfigDict(
        env_prefix="OBHL_", env_ignore_empty=True, hide_input_in_errors=True
    )

    host: str = Field(default="127.0.0.1", description="Any but loopback needs a token.")
    port: int = Field(default=8000, ge=0, le=65535, description="0 takes a free one.")
    root_path: str = Field(
        default="", pattern=prefix.PATTERN, description="A proxy's path for it, such as /lab/obhl."
    )
    token: SecretStr | None = Field(default=None, description="Requests must bear it.")
    read_token: SecretStr | None = Field(default=None, description="A token that may only read.")
    allow_open: bool = Field(default=False, description="Serve any address without a token.")
    allowed_hosts: str = Field(
        default="", description="Host names to answer without a token, separated by commas."
    )
    cors_origins: str = Field(
        default="", description="Origins whose pages may call the API, separated by commas."
    )
    migrate: bool = Field(default=True, description="Create or migrate the database at start-up.")
    blas_threads: int = Field(default=1, ge=1, description="Threads for dense linear algebra.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="debug, info, warning or error."
    )

    @model_validator(mode="after")
    def _keeps_the_door_locked(self) -> Self:
        tokens = [t.get_secret_value() for t in (self.token, self.read_token) if t is not None]
        if not all(t and t.isascii() and t.isprintable() and t == t.strip() for t in tokens):
            raise ValueError("a token must be printable ASCII, with no space at either end")
        if self.read_token is not None and len(set(tokens)) < 2:
            raise ValueError("read_token needs a token for writing, and must differ from it")
        if self.token is None and not self.allow_open and not is_loopback(self.host):
            raise ValueError(
                f"host {self.host!r} is open to the network, so it needs a token: set OBHL_TOKEN,"
                " or pass --allow-open to let anyone who reaches it read and delete everything"
            )
        return self


def as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def entries(listed: str) -> list[str]:
    return [entry.strip().lower() for entry in listed.split(",") if entry.strip()]
