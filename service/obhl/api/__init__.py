"""The HTTP service: routes, access, limits and problem documents."""

from obhl.api.app import create_app
from obhl.api.server import background_server, serve
from obhl.api.settings import Settings

__all__ = ["Settings", "background_server", "create_app", "serve"]
