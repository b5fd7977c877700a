# Build from the repository's root: docker build -f docker/Dockerfile -t obhl .
FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY alembic alembic
COPY client client
COPY service service
RUN python -m venv /opt/obhl \
    && /opt/obhl/bin/pip install --no-cache-dir ".[postgres,mps]" \
    && mkdir /data

FROM python:3.12-slim
COPY --from=build /opt/obhl /opt/obhl
COPY --from=build --chown=10001:10001 /data /data
# On this address the service refuses to start without OBHL_TOKEN.
ENV PATH=/opt/obhl/bin:$PATH \
    OBHL_HOST=0.0.0.0 \
    OBHL_PORT=8000 \
    NUMBA_CACHE_DIR=/tmp/numba \
    OBHL_DATABASE=sqlite:////data/obhl.db
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
    CMD ["python", "-c", "import httpx, os; httpx.get(f'http://127.0.0.1:{os.environ[\"OBHL_PORT\"]}/readyz', trust_env=False).raise_for_status()"]
ENTRYPOINT ["obhl"]
CMD ["serve"]
