ARG BASE=debian:bookworm-slim

# Debian removes superseded versions from its archive, so its packages are not pinned.
# hadolint ignore=DL3006
FROM ${BASE} AS python
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3-venv \
    && rm -rf /var/lib/apt/lists/*
# For a mirror or a private certificate. They stay in this stage.
ARG PIP_INDEX_URL
ARG PIP_CERT
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY eegfmri_app eegfmri_app
COPY configs /opt/eegfmri-app/configs
RUN python3 -m venv /opt/eegfmri-app \
    && /opt/eegfmri-app/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && chmod -R a+rX /opt/eegfmri-app

FROM python
ARG REVISION=unknown
LABEL org.opencontainers.image.title="eegfmri-app" \
      org.opencontainers.image.description="A BIDS-App for simultaneous EEG-fMRI" \
      org.opencontainers.image.licenses="BSD-3-Clause" \
      org.opencontainers.image.version="0.4.0" \
      org.opencontainers.image.revision="${REVISION}"
COPY --from=build /opt/eegfmri-app /opt/eegfmri-app
ENV PATH=/opt/eegfmri-app/bin:/usr/bin:/bin LANG=C.UTF-8
ENTRYPOINT ["/opt/eegfmri-app/bin/eegfmri-app"]
CMD ["--help"]
