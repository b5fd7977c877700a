from tests.support.client_service import client, url

__all__ = ["client", "url"]
