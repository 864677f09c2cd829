"""Naming a download after text that a user chose."""

import re
from urllib.parse import quote


def attachment(stem: str, suffix: str) -> dict[str, str]:
    """The header that makes a browser save the answer (RFC 6266)."""
    name = re.sub(r"[^\w-]+", "_", stem).lstrip("-") + suffix
    fallback = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    return {"Content-Disposition": f"attachment; filename=\"{fallback}\"; filename*=UTF-8''{quote(name)}"}
