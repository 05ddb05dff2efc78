FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/escd \
    && /opt/escd/bin/pip install --no-cache-dir --constraint requirements.lock ".[ibm,postgres]"

FROM python:3.11-slim-bookworm
# A named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home escd && install -d -o escd -g escd -m 700 /data
COPY --from=build /opt/escd /opt/escd
ENV PATH="/opt/escd/bin:$PATH" PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/escd
CMD ["escd", "--help"]
