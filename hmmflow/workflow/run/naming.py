"""Names made from contents, so that equal settings meet in the store and others never do."""

from __future__ import annotations

import hashlib
import json
from typing import Any


def content_name(content: Any) -> str:
    """A short hash of JSON data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
