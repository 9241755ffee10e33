import socket
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from stepwatch.display.server import MAX_CONNECTIONS, Answer, serve, split_address
from stepwatch.errors import InputError
from tests.brokers import wait_until


def echo(path, query):
    return Answer(query.get("text", "")) if path == "/" else None


@pytest.fixture(scope="module")
def port():
    with serve("0", echo) as url:
        yield urlsplit(url).port


def ask(port, path="/", method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_the_query_reaches_the_site_decoded(port):
    assert ask(port, "/?text=pump+%C3%A4%2F1") == (200, "pump ä/1")


def test_an_unknown_path_is_not_found(port):
    assert ask(port, "/other")[0] == 404


def test_nothing_can_be_written(port):
    assert {ask(port, method=method)[0] for method in ("POST", "PUT", "DELETE")} == {501}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("[::1]:80", 200),
        ("site.example", 403),
        ("localhost.example", 403),
        ("[", 400),
    ],
)
def test_loopback_answers_only_to_its_own_names(port, host, status):
    assert ask(port, Host=host)[0] == status


def test_connections_past_the_limit_are_shed_and_the_server_recovers(monkeypatch):
    def answers():
        with suppress(ConnectionError):
            return ask(port)[0] == 200

    monkeypatch.setattr("stepwatch.display.server._Handler.timeout", 60)
    with serve("0", echo) as url:
        port = urlsplit(url).port
        with ExitStack() as idle:
            for _ in range(MAX_CONNECTIONS):
                idle.enter_context(socket.create_connection(("127.0.0.1", port)))
            assert not answers()
        assert wait_until(answers)


@pytest.mark.parametrize("address", ["8080", ":8080", "127.0.0.1:8080", "http://127.0.0.1:8080/"])
def test_an_address_without_a_host_stays_on_loopback(address):
    assert split_address(address) == ("127.0.0.1", 8080)


@pytest.mark.parametrize("address", ["", "localhost", "localhost:http", "localhost:70000"])
def test_an_address_without_a_port_is_refused_with_an_example(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        split_address(address)


def test_a_port_in_use_is_named(port):
    with pytest.raises(InputError, match=f"{port}.*free port"), serve(str(port), echo):
        pass
