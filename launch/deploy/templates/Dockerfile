FROM python:3.11-slim AS requirements
COPY pyproject.toml /
RUN python -c "import tomllib; print(*tomllib.load(open('/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
    > /requirements.txt
RUN python -c "import tomllib; print(*tomllib.load(open('/pyproject.toml', 'rb'))['project']['optional-dependencies']['earth'], sep='\n')" \
    > /earth.txt

FROM python:3.11-slim
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
# The libraries have a layer of their own, so that only a change to their list fetches them again.
COPY --from=requirements /requirements.txt /earth.txt /
RUN pip install --requirement /requirements.txt
RUN pip install --only-binary :all: --requirement /earth.txt || echo "orbitswarm[earth] is left out: it has no wheel here"
COPY . /source/
RUN pip install --no-deps /source

WORKDIR /swarm
USER 65534:65534
ENTRYPOINT ["orbitswarm"]
