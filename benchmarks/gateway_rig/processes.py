"""The gateway and the API as processes that can be killed, and started again."""

import asyncio
import os
import socket
import sys
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import httpx
from sqlalchemy import Engine

from beatfold.store.auth import tokens
from beatfold.store.db.database import url_of

_PROJECT = Path(__file__).parents[2]
_START_S = 120


class Child:
    """`python -m ...`, with only the Beatfold settings that it is given."""

    def __init__(self, *arguments: str, **settings: object) -> None:
        self.last_lines: deque[str] = deque(maxlen=30)
        self._arguments = arguments
        self._environment = {name: value for name, value in os.environ.items() if "BEATFOLD" not in name}
        self._environment |= {f"BEATFOLD_{name.upper()}": str(value) for name, value in settings.items()}
        self._process: asyncio.subprocess.Process | None = None
        self._reading: asyncio.Task[None] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    async def start(self, *more_arguments: str) -> None:
        self._process = process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", *self._arguments, *more_arguments),
            cwd=_PROJECT,
            env={**self._environment, "OPENBLAS_NUM_THREADS": "1"},
            stderr=asyncio.subprocess.PIPE,
        )

        async def keep_last_lines() -> None:
            assert process.stderr is not None
            async for line in process.stderr:
                self.last_lines.append(line.decode(errors="replace"))

        self._reading = asyncio.create_task(keep_last_lines())

    async def kill(self) -> None:
        """SIGKILL."""
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    def check(self) -> None:
        """It may be killed, but must never end by itself."""
        if self._process is not None and self._process.returncode is not None:
            raise RuntimeError(f"{self._arguments[0]} ended by itself:\n{''.join(self.last_lines)}")


class Api:
    def __init__(self, engine: Engine) -> None:
        with socket.create_server(("127.0.0.1", 0)) as placeholder:
            self.port: int = placeholder.getsockname()[1]
        with engine.begin() as connection:
            self.gateway_token = tokens.create(connection, tokens.NewToken(role=tokens.Role.GATEWAY)).secret
            admin_token = tokens.create(connection, tokens.NewToken(role=tokens.Role.ADMIN)).secret

        self.url = f"http://127.0.0.1:{self.port}"
        self.child = Child("beatfold_cli", "api", port=self.port, database_url=url_of(engine))
        self.admin = httpx.AsyncClient(
            base_url=self.url, headers={"Authorization": f"Bearer {admin_token}"}, trust_env=False, timeout=60
        )

    async def start(self) -> None:
        await self.child.start()
        async with asyncio.timeout(_START_S):
            while True:
                self.child.check()
                with suppress(httpx.TransportError):
                    if (await self.admin.get("/readyz")).is_success:
                        return
                await asyncio.sleep(0.2)


@asynccontextmanager
async def running_api(engine: Engine) -> AsyncIterator[Api]:
    api = Api(engine)
    try:
        await api.start()
        yield api
    finally:
        await api.admin.aclose()
        await api.child.kill()


@asynccontextmanager
async def running_gateway(scratch: Path, serials: list[str], **settings: object) -> AsyncIterator[Child]:
    """It enrolls the implants at its first start. Its adapter must be at `scratch / "hci"`."""
    prefixed = {f"gateway_{name}": value for name, value in settings.items()}
    child = Child("benchmarks.gateway_rig.daemon", str(scratch), log_format="text", **prefixed)
    try:
        await child.start(*serials)
        yield child
    except Exception as error:
        error.add_note(f"The gateway's last lines:\n{''.join(child.last_lines)}")
        raise
    finally:
        await child.kill()
