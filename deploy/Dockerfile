# From the project's root:  docker build -f deploy/Dockerfile -t rdap-negotiator .
# BASE is any image with Python 3.11 or later and its venv module.
ARG BASE=python:3.13-slim-bookworm

FROM ${BASE} AS build
ARG EXTRAS=postgres,metrics
WORKDIR /source
COPY setup.cfg pyproject.toml README.md ./
COPY rdap_negotiator rdap_negotiator
RUN python3 -m venv /opt/negotiator \
 && /opt/negotiator/bin/pip install --no-cache-dir ".[${EXTRAS}]" \
 && /opt/negotiator/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/negotiator /opt/negotiator
# /dev/shm is writable even when the root file system is not.
ENV PATH=/opt/negotiator/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    TMPDIR=/dev/shm \
    RDAP_NEGOTIATOR_BIND=0.0.0.0:8080
USER 10001:10001
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s \
    CMD ["python3", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['RDAP_NEGOTIATOR_BIND'].rpartition(':')[2])); c.request('GET', '/-/live'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["rdap-negotiator"]
CMD ["serve"]
