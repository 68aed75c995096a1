"""Show a user's text as text."""

import re
from typing import Any

_CONTROLS = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def visible(value: Any) -> str:
    """Return a value as text, escaping characters that would command a terminal or break XML."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), str(value))
