"""What every decoder gives: a sample's values by their dotted paths."""

from stepwatch.payloads.limits import MAX_FIELDS, MAX_NAME_CHARS, MAX_SAMPLES, MAX_VALUES
from stepwatch.payloads.rejects import UnusableError, shown

Fields = dict[str, object]

NAME_KEYS = ("name", "id", "tag", "channel", "sensor")


def measurement_fields(name: str, tags: Fields, values: Fields) -> Fields:
    """A point of Influx's data model, which Telegraf writes both as JSON and as line protocol."""
    if "value" in values:  # a tag may then be all that tells one sensor from another
        name = next((f"{name}.{tags[key]}" for key in NAME_KEYS if key in tags and key != "id"), name)
    check_name(name)
    fields = {f"{name}.{key}": value for key, value in values.items()}
    return fields | {f"tags.{key}": value for key, value in tags.items()}


def check_name(name: str) -> None:
    if len(name) > MAX_NAME_CHARS:
        raise UnusableError(
            "too_large", f"the name {shown(name)} is over {MAX_NAME_CHARS} characters. Shorten it."
        )


def check_size(samples: int, fields: int, values: int = 0) -> None:
    if samples <= MAX_SAMPLES and fields <= MAX_FIELDS and values <= MAX_VALUES:
        return
    for count, limit, what in (
        (samples, MAX_SAMPLES, "samples in a message"),
        (fields, MAX_FIELDS, "fields in a sample"),
        (values, MAX_VALUES, "values in a message"),
    ):
        if count > limit:
            raise UnusableError("too_large", f"there are more than {limit:,} {what}. Send fewer at a time.")
