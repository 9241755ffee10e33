import pytest

from stepwatch.errors import InputError
from stepwatch.mqtt.broker import PASSWORD_VARIABLE, Address, Broker


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://host", Address("host", 1883, None, False, None)),
        ("MQTTS://a%40b@host/", Address("host", 8883, "a@b", True, None)),
        ("ws://[::1]:9001", Address("::1", 9001, None, False, "/mqtt")),
        ("wss://host/socket", Address("host", 443, None, True, "/socket")),
    ],
)
def test_a_url_gives_the_usual_port_and_path(url, address):
    assert Broker.from_url(url).address == address


@pytest.mark.parametrize(
    "url",
    ["", "host:1883", "http://host", "mqtt://", "mqtt://host:port", "mqtt://host:0", "mqtt://host/topic"],
)
def test_a_bad_url_is_shown_the_right_form(url):
    with pytest.raises(InputError, match="Write mqtt://HOST:PORT"):
        Broker.from_url(url)


@pytest.mark.parametrize("read", [Broker, Broker.from_url])
@pytest.mark.parametrize(
    "url",
    ["mqtt://me:secret@host", "mqtt://me:secret/?#@host", "me:secret@host", "mqtt://host?password=secret"],
)
def test_a_password_in_a_url_is_refused_without_being_repeated(read, url):
    with pytest.raises(InputError, match="password_file") as raised:
        read(url)
    assert "secret" not in str(raised.value)


def test_certificates_on_an_unencrypted_url_are_not_silently_ignored():
    with pytest.raises(InputError, match="not encrypted"):
        Broker("mqtt://host", ca_file="ca.pem")


def test_the_file_beats_the_environment_which_beats_systemd(tmp_path, monkeypatch):
    (tmp_path / "password").write_text("systemd")
    (tmp_path / "file").write_text("file\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv(PASSWORD_VARIABLE, "environment")
    assert Broker("mqtt://me@host", password_file=str(tmp_path / "file")).password() == "file"
    assert Broker("mqtt://me@host").password() == "environment"


@pytest.mark.parametrize("query", ["mqtt_version=4", "client_id=", "client_id=a%0Ab", "alpn=mqtt"])
def test_a_bad_version_client_id_or_alpn_is_named(query):
    with pytest.raises(InputError, match=query.partition("=")[0]):
        Broker.from_url(f"mqtt://host?{query}")
