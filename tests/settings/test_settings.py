import re
from pathlib import Path

import pytest
from msgspec import inspect as types

from stepwatch import InputError
from stepwatch.files import bundled
from stepwatch.settings.schema import Settings, read_settings, settings_from
from tests.needs import ROOT

MINIMAL = "broker: mqtt://plant:1883\nmodels:\n  - folder: engine\n    inputs: plant/{unit}/sensors\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "agent.yaml").write_bytes(text.encode(encoding))
        return read_settings(tmp_path / "agent.yaml")

    return read


def keys_of(kind):
    match kind:
        case types.StructType():
            return {key for field in kind.fields for key in {field.name} | keys_of(field.type)}
        case types.UnionType():
            return {key for option in kind.types for key in keys_of(option)}
        case types.VarTupleType():
            return keys_of(kind.item_type)
        case types.DictType():
            return keys_of(kind.value_type)
    return set()


def uncommented(text, keep=lambda line: True):
    lines = text.splitlines()
    return "\n".join(re.sub(r"^( *)# ( *\w+:)", r"\1\2", line) if keep(line) else line for line in lines)


def test_the_bundled_settings_load_with_every_example_switched_on(read):
    settings = read(uncommented(bundled("configs/agent.yaml").read_text()).replace("mqtt://", "mqtts://"))
    assert settings.models[0].inputs[0].channels["sensor7"].scale == 14.504
    assert settings.broker.username == "stepwatch"


def test_the_defaults_that_the_bundled_settings_show_are_the_real_ones(read):
    text = bundled("configs/agent.yaml").read_text()
    with_defaults = uncommented(text, lambda line: not re.search("example|sensor[27]", line))
    assert "\nhealth_seconds" in with_defaults
    assert read(with_defaults) == read(text)


def test_the_manual_lists_every_setting_and_no_other():
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "settings.md").read_text(), re.MULTILINE)
    assert set(listed) == keys_of(types.type_info(Settings))


def test_the_examples_of_the_manual_load(read):
    examples = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "settings.md").read_text(), re.DOTALL)
    assert [len(read(example).models) for example in examples] == [1, 2]


def test_paths_do_not_depend_on_the_working_directory(read, tmp_path):
    broker = "broker: {url: 'mqtts://plant', ca_file: tls/ca.pem}"
    settings = read(MINIMAL.replace("broker: mqtt://plant:1883", broker) + "state: ~/kept\n")
    assert settings.models[0].folder == tmp_path / "engine"
    assert settings.broker.ca_file == str(tmp_path / "tls/ca.pem")
    assert settings.state == Path.home() / "kept"


@pytest.mark.parametrize("name", ["007", "no", "1.10", "12:30", "2024-01-02", "1e3"])
def test_a_name_is_not_turned_into_a_number_or_a_truth(read, name):
    assert read(f"{MINIMAL}id: {name}\n").id == name


@pytest.mark.parametrize(("text", "value"), [("1e3", 1000), ("10_000", 10_000), ("010", 10), ("'20'", 20)])
def test_numbers_mean_what_they_look_like(read, text, value):
    assert read(f"{MINIMAL}limits:\n  units: {text}\n").limits.units == value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(read, encoding):
    assert read(f"# Kühlhaus\n{MINIMAL}".replace("\n", "\r\n"), encoding) == read(MINIMAL)


def test_text_pasted_from_a_page_reads_the_same(read):
    pasted = MINIMAL.replace("  ", "\xa0\xa0").replace("broker: ", "broker:\t")
    assert read(f"```yaml\n{pasted}```\n") == read(MINIMAL)


def test_a_legacy_code_page_is_not_guessed_inside_a_value(read):
    with pytest.raises(InputError, match=r"line 5: id is not UTF-8"):
        read(f"{MINIMAL}id: Kühlhaus\n", "cp1252")


def test_a_section_whose_lines_are_all_commented_out_keeps_its_defaults(read):
    assert read(f"{MINIMAL}limits:\n#  units: 5\n") == read(MINIMAL)


def test_models_can_share_settings_through_an_anchor(read):
    text = MINIMAL.replace("- folder", "- &first\n    warning: 40\n    folder")
    first, second = read(text + "  - <<: *first\n    inputs: yard/{unit}\n").models
    assert (second.warning, second.folder, second.inputs[0].topic) == (40, first.folder, "yard/{unit}")


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("comands: true", "line 5: unknown key 'comands'. Did you mean 'commands'"),
        ("    stale: 5", "Did you mean 'stale_seconds'"),
        ("    mid-life: true", "Did you mean 'mid_life'"),
        ("warning: 30", "belongs under models"),
        ("    state: kept", "belongs at the top"),
        ("broker: mqtt://other", "'broker' is set twice"),
        ("commands: maybe", "commands must be true or false"),
        ("health_seconds: 0", "at least 0.1"),
        ("health_seconds: 2,5", "a number like 2.5"),
        ("health_seconds: nan", "a number like 2.5"),
        ("limits: {units: 1.5}", "a whole number"),
        ("limits: {units: 10.000}", "a whole number"),
        ("limits: 5", "units, evict_after_seconds, outbox"),
        ("share: {number: 3, of: 2}", "no share 3 of 2"),
        ("prefix: plant/#", "cannot be a prefix"),
        ("id: \u201cgate\u201d", "typographic quotes"),
        ('state: "C:\\data"', "single quotes"),
        ("limits:\n\tunits: 5", "line 6: YAML does not allow a tab"),
        ("  - folder: arm", "lacks inputs"),
        ("  - {folder: arm, inputs: 'stepwatch/units/{unit}/progress'}", "the agent's own topics"),
        ("  - {folder: arm, inputs: 'a/{machine}'}", "unknown placeholder"),
        ("  - folder: arm\n    inputs:\n      - topic: {unit}/joints", "quotes"),
    ],
)
def test_a_mistake_is_named_with_its_fix(read, addition, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(f"{MINIMAL}{addition}\n")


@pytest.mark.parametrize("text", ["", "- a", "\x01\x02", "[" * 5000, "a: &a {<<: *a}", "&a {<<: *a}"])
def test_a_file_that_holds_no_settings_is_refused_without_a_traceback(read, text):
    with pytest.raises(InputError):
        read(text)


def test_a_password_in_the_file_is_refused_and_not_repeated(read):
    with pytest.raises(InputError, match="password_file") as refusal:
        read(MINIMAL.replace("mqtt://plant:1883", "{url: 'mqtt://plant', password: hunter2}"))
    assert "hunter2" not in str(refusal.value)


def test_flags_stand_for_the_smallest_file(read, tmp_path):
    assert settings_from(None, tmp_path / "engine", "mqtt://plant:1883", "plant/{unit}/sensors") == read(
        MINIMAL
    )


def test_a_missing_flag_is_named():
    with pytest.raises(InputError, match="Missing: --broker, --topic"):
        settings_from(None, Path("engine"), None, None)


def test_an_http_address_that_run_would_refuse_is_refused_with_the_settings(read):
    assert read(MINIMAL + "http: 9108").http == "9108"
    with pytest.raises(InputError, match="'localhost' is not an address to serve on"):
        read(MINIMAL + "http: localhost")
