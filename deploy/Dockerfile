# From the project's root:
#   docker build -f deploy/Dockerfile -t livetrack .
#   docker build -f deploy/Dockerfile -t livetrack:cuda --build-arg EXTRAS='[cuda12]' .
FROM python:3.12-slim
ARG EXTRAS=""
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY livetrack /source/livetrack
COPY services /source/services
COPY simulators /source/simulators
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source${EXTRAS}" \
    && rm -r /source \
    && useradd --system --uid 10001 livetrack \
    && install -d -o livetrack /state
USER livetrack
# Kernels are compiled for the processor that runs them, and kept with the state.
ENV NUMBA_CACHE_DIR=/state/kernels CUPY_CACHE_DIR=/state/kernels
VOLUME /state
EXPOSE 8000
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["livetrack"]
CMD ["serve", "/study", "--state", "/state", "--broker", "mqtt://mosquitto:1883", "--http", "0.0.0.0:8000"]
