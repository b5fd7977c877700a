import re

import pytest
from pydantic import ValidationError

from obhl.api import Settings
from tests.support.service import body, create, definition, refusal, serving

WRITER, READER = ({"Authorization": f"Bearer {token}"} for token in ("w-secret", "r-secret"))
HEALTH = ("/healthz", "/readyz")


@pytest.fixture(scope="module")
def locked(new_database):
    with serving(new_database(), token="w-secret", read_token="r-secret") as http:
        body(http.post("/v1/experiments", json=definition("x"), headers=WRITER), 201)
        yield http


def operations(http):
    paths = body(http.get("/openapi.json", headers=READER))["paths"]
    found = [(method, re.sub(r"{\w+}", "x", path)) for path in paths for method in paths[path]]
    assert len(found) > 25
    return [*found, ("get", "/openapi.json")]


@pytest.mark.parametrize(
    "authorization", ["", "Bearer", "Bearer w-secre", "Basic w-secret", b"Bearer \xff"]
)
def test_every_route_but_the_health_checks_refuses_a_missing_token(locked, authorization):
    headers = {"Authorization": authorization} if authorization else {}
    for method, path in operations(locked):
        response = locked.request(method, path, headers=headers)
        if path in HEALTH:
            assert response.status_code == 200
        else:
            assert "secre" not in refusal(response, 401)
            assert response.headers["www-authenticate"] == "Bearer"


def test_the_read_only_token_reads_everything_and_writes_nothing(locked):
    for method, path in operations(locked):
        predicts = path.endswith("/predictions")
        asked = {"observables": [{"preparation": "zeros", "time": 1, "observable": "Z7"}]}
        sent = asked if predicts else None
        status = locked.request(method, path, headers=READER, json=sent).status_code
        reads = method == "get" or predicts or path.endswith("/covariance")
        assert status in ((200, 404, 409) if reads else (403,)), (method, path)
    assert body(locked.get("/v1/service", headers=READER))["read_only"]
    assert not body(locked.get("/v1/service", headers=WRITER))["read_only"]


@pytest.mark.parametrize("headers", [{}, READER])
def test_head_is_answered_as_get_is(locked, headers):
    reads = [path for method, path in operations(locked) if method == "get"]
    for path in [*reads, "/docs", "/docs/start.js"]:
        got, head = locked.get(path, headers=headers), locked.head(path, headers=headers)
        assert (head.status_code, head.content) == (got.status_code, b""), path
        for header in ("content-type", "etag"):
            assert head.headers.get(header) == got.headers.get(header), path


def test_with_a_token_any_host_name_will_do(locked):
    body(locked.get("/v1/experiments", headers=WRITER | {"Host": "lab.example"}))


@pytest.mark.parametrize("host", ["localhost:1", "127.0.0.1", "[::1]:8000", "LOCALHOST"])
def test_without_a_token_loopback_names_are_answered(http, host):
    body(http.get("/v1/experiments", headers={"Host": host}))


@pytest.mark.parametrize("host", ["lab.example", "localhost.example", "192.0.2.1", "[", ""])
def test_without_a_token_other_host_names_are_refused(http, host):
    assert "Host" in refusal(http.get("/v1/experiments", headers={"Host": host}), 400)


def test_other_origins_can_neither_read_nor_write(http):
    path, foreign = create(http), {"Origin": "http://page.example"}
    assert "access-control-allow-origin" not in http.get(path, headers=foreign).headers
    assert "Origin" in refusal(http.delete(path, headers=foreign), 403)
    assert http.delete(path, headers={"Origin": str(http.base_url)}).status_code == 204


def test_origins_and_hosts_can_be_allowed(tmp_path):
    origin, database = "http://page.example", f"sqlite:///{tmp_path}/lab.db"
    with serving(database, cors_origins=origin, allowed_hosts="a.example, lab.example") as http:
        headers = {"Origin": origin, "Host": "lab.example:80"}
        response = http.post("/v1/experiments", json=definition(), headers=headers)
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (201, origin)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"host": "0.0.0.0"}, "needs a token"),
        ({"host": ""}, "needs a token"),
        ({"read_token": "r-secret"}, "read_token needs"),
        ({"token": "a-secret", "read_token": "a-secret"}, "must differ"),
        ({"token": ""}, "printable"),
        ({"token": "a-secret\n"}, "printable"),
    ],
)
def test_settings_that_would_leave_the_door_open_are_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint) as refused:
        Settings(**settings)
    assert "secret" not in str(refused.value)


def test_another_address_needs_a_token_or_a_flag(monkeypatch):
    assert Settings(host="0.0.0.0", allow_open=True).token is None
    monkeypatch.setenv("OBHL_TOKEN", "a-secret")
    settings = Settings(host="0.0.0.0", database="postgresql://user:secret@127.0.0.1/lab")
    assert settings.token.get_secret_value() == "a-secret"
    assert "secret" not in repr(settings)
