"""Stream tags as SigMF captures and annotations, and back."""

import base64
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any, TypeGuard

from streamblocks.formats.iq.dataset import Tag
from streamblocks.formats.packing import pack, unpack

EXTENSION = {"name": "streamblocks", "version": "1.0.0", "optional": True}

_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(?:Z|([+-]\d\d:\d\d))?", re.IGNORECASE)


def capture_tags(capture: dict[str, Any], offset: int) -> Iterator[Tag]:
    if time := _TIME.fullmatch(str(capture.get("core:datetime"))):
        with suppress(ValueError):
            day, clock, fraction, zone = time.groups()
            seconds = datetime.fromisoformat(f"{day}T{clock}{zone or '+00:00'}").timestamp()
            yield {"offset": offset, "key": "rx_time", "value": [int(seconds), float(fraction or 0)]}
    if is_plain_number(frequency := capture.get("core:frequency")):
        yield {"offset": offset, "key": "rx_freq", "value": float(frequency)}


def capture_fields(tag: Tag) -> dict[str, Any]:
    """Empty for a tag that a capture cannot hold."""
    match tag["key"], tag["value"]:
        case "rx_freq", frequency if is_plain_number(frequency):
            return {"core:frequency": frequency}
        case "rx_time", [int(seconds), float(fraction)] if 0 <= seconds < 2**37 and 0 <= fraction < 1:
            whole = datetime.fromtimestamp(seconds, timezone.utc)
            return {
                "core:datetime": f"{whole:%Y-%m-%dT%H:%M:%S}.{min(round(fraction * 1e12), 10**12 - 1):012}Z"
            }
    return {}


def annotation_tag(annotation: dict[str, Any], offset: int) -> Tag:
    fields = {name: value for name, value in annotation.items() if name != "core:sample_start"}
    match fields:
        case {"streamblocks:key": str(key), "streamblocks:value": value}:
            pass
        case {"streamblocks:key": str(key), "streamblocks:msgpack": str(packed)}:
            value = unpack(base64.b64decode(packed))
        case {"core:label": "burst", "core:sample_count": int(value)} if len(fields) == 2:
            key = "burst"
        case _:
            key, value = "annotation", fields
    return {"offset": offset, "key": key, "value": value}


def annotation_fields(tag: Tag) -> dict[str, Any]:
    key, value = tag["key"], tag["value"]
    if key == "burst" and type(value) is int and value >= 0:
        return {"core:sample_count": value, "core:label": "burst"}
    marker = {"core:sample_count": 1, "core:label": key, "streamblocks:key": key}
    if not _survives_json(value):
        return marker | {"streamblocks:msgpack": base64.b64encode(pack(value)).decode()}
    if key == "annotation" and isinstance(value, dict) and all(name.startswith("core:") for name in value):
        return value
    return marker | {"streamblocks:value": value}


def is_plain_number(value: Any) -> TypeGuard[float]:
    """Within the bounds that the SigMF schema puts on frequencies and rates."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e12


def _survives_json(value: Any) -> bool:
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError):
        return False
