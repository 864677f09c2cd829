FROM python:3.11-slim-bookworm AS build

WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY beatfold beatfold
COPY beatfold_cli beatfold_cli
COPY gateway gateway
COPY ingest_api ingest_api
COPY migrations migrations
COPY workers workers
RUN --mount=type=cache,target=/root/.cache/pip \
    python -m venv /opt/beatfold \
    && /opt/beatfold/bin/pip install --constraint requirements.lock .


FROM python:3.11-slim-bookworm

RUN groupadd --gid 10001 beatfold \
    && useradd --uid 10001 --gid 10001 --home-dir /data --no-create-home --no-log-init beatfold \
    && install --directory --owner 10001 --group 10001 --mode 0700 /data /samples
COPY --from=build /opt/beatfold /opt/beatfold

ENV PATH=/opt/beatfold/bin:$PATH \
    BEATFOLD_HOST=0.0.0.0 \
    BEATFOLD_PORT=8000 \
    BEATFOLD_DATA_DIR=/data

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-P", "-c", "from http.client import HTTPConnection as C; c = C('127.0.0.1', 8000); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]

ENTRYPOINT ["beatfold"]
CMD ["serve"]
