# Any Debian-based image with Python 3.11 or later will do.
ARG BASE_IMAGE=python:3.11-slim

# The lists of dependencies, on their own: no other edit makes the next stage fetch them again.
FROM ${BASE_IMAGE} AS lists
COPY pyproject.toml ./
RUN python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); \
print(*p["project"]["dependencies"], sep="\n", file=open("/run.txt", "w")); \
print(*p["build-system"]["requires"], sep="\n", file=open("/build.txt", "w"))'

FROM ${BASE_IMAGE} AS dependencies
ENV PATH=/opt/tools/bin:${PATH} PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY --from=lists /run.txt /build.txt /
ARG EXTRA_PACKAGES=""
# The .pth file makes a user's modules in /code importable, after all that is installed.
RUN python -m venv --without-pip /opt/canita \
    && python -m venv /opt/tools \
    && pip install --requirement /build.txt \
    && pip --python /opt/canita/bin/python install --requirement /run.txt ${EXTRA_PACKAGES} \
    && cd /opt/canita/lib/python3*/site-packages \
    && echo /code > user-code.pth

FROM dependencies AS product
COPY . /src
RUN pip wheel --no-deps --no-build-isolation --wheel-dir /dist /src \
    && pip --python /opt/canita/bin/python install --no-deps --root /product /dist/*.whl \
    && install -m 755 /src/deploy/as-owner.sh /product/opt/canita/bin/as-owner

FROM ${BASE_IMAGE}
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp canita \
    && install -d -o canita -g canita /work /work/runs /tls/ca /tls/server /tls/client-0
COPY --from=dependencies /opt/canita /opt/canita
COPY --from=product /product/opt/canita /opt/canita
ENV PATH=/opt/canita/bin:${PATH} HOME=/tmp PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /work
EXPOSE 50051
ENTRYPOINT ["canita"]
CMD ["--help"]
