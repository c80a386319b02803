import itertools

import pytest

from microgrid.broker import FIRST_RETRY, LONGEST_RETRY, parse_broker, read_password, retry_delays
from microgrid.errors import InputError


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("mqtt://localhost", "mqtt://localhost:1883"),
        ("mqtts://localhost/", "mqtts://localhost:8883"),
        ("MQTT://[::1]:19", "mqtt://[::1]:19"),
    ],
)
def test_url_gets_its_scheme_s_port(given, meant):
    assert parse_broker(given).url == meant


@pytest.mark.parametrize(
    "url",
    [
        "",
        "localhost:1883",
        "http://localhost:1",
        "mqtt://",
        "mqtt://a:0",
        "mqtt://a:99999",
        "mqtt://a/b",
        "mqtt://a..b",
    ],
)
def test_bad_url_shows_the_form(url):
    with pytest.raises(InputError, match="mqtt://host:port"):
        parse_broker(url)


def test_login_is_never_quoted():
    with pytest.raises(InputError, match="GFMWATCH_PASSWORD") as caught:
        parse_broker("mqtt://ann:sesame@localhost")
    assert "sesame" not in str(caught.value)
    assert "sesame" not in repr(parse_broker("mqtt://localhost", username="ann", password="sesame"))


def test_settings_that_would_be_ignored_are_refused(tmp_path):
    (junk := tmp_path / "junk.pem").write_text("junk")
    for url, settings, cause in [
        ("mqtt://localhost", {"ca_file": junk}, "use mqtts://"),
        ("mqtt://localhost", {"password": "x"}, "needs a user name"),
        ("mqtts://localhost", {"key_file": junk}, "needs --cert-file"),
        ("mqtts://localhost", {"ca_file": junk}, "junk.pem: cannot load"),
        ("mqtts://localhost", {"cert_file": tmp_path / "absent"}, "absent: cannot load"),
    ]:
        with pytest.raises(InputError, match=cause):
            parse_broker(url, **settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_password_file_loses_only_its_line_break(tmp_path, encoding):
    (path := tmp_path / "password").write_bytes(" sésame \r\n".encode(encoding))
    assert read_password(path) == " sésame "


def test_retries_back_off_to_a_limit():
    first, *_, last = itertools.islice(retry_delays(), 20)
    assert first <= FIRST_RETRY
    assert LONGEST_RETRY / 2 <= last <= LONGEST_RETRY
