# One image for the job, the scheduler and the workers. From the top of the repository:
#
#     docker build --file deploy/Dockerfile --tag ionlake:local .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY pipeline pipeline
RUN python -m venv /opt/ionlake && /opt/ionlake/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/ionlake /opt/ionlake
# Dask gives each core a task, so BLAS needs no threads of its own. Only /tmp has to be writable.
ENV PATH=/opt/ionlake/bin:$PATH \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    JAX_COMPILATION_CACHE_DIR=/tmp/jax \
    JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0
RUN useradd --uid 10001 --create-home ionlake
USER 10001
WORKDIR /home/ionlake
CMD ["ionlake", "--help"]
