"""Styles and scripts, all from this server. A file's address changes with its content."""

import gzip
import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from beatfold.plots import theme

router = APIRouter()

_OWN = Path(__file__).parent / "static"
_FILES = {path.name: path for path in (*theme.STATIC.iterdir(), *_OWN.iterdir(), theme.plotly_script())}
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@cache
def asset(name: str) -> str:
    return f"/static/{name}?v={hashlib.sha256(_FILES[name].read_bytes()).hexdigest()[:12]}"


@router.get("/static/{name}")
def get_asset(name: str, request: Request) -> Response:
    if name not in _FILES:
        raise HTTPException(404)

    media_type = _MEDIA_TYPES[_FILES[name].suffix]
    headers = {"Cache-Control": "public, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_compressed(name), 200, headers | {"Content-Encoding": "gzip"}, media_type)
    return Response(_FILES[name].read_bytes(), 200, headers, media_type)


@cache
def _compressed(name: str) -> bytes:
    return gzip.compress(_FILES[name].read_bytes(), compresslevel=3)
