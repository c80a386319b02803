# From the project's root: docker build -f deploy/Dockerfile -t gfmwatch:0.1.0 .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/gfmwatch && /opt/gfmwatch/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/gfmwatch /opt/gfmwatch
RUN useradd --uid 10001 --user-group --no-create-home gfmwatch \
    && install -d -o gfmwatch -g gfmwatch /var/lib/gfmwatch /var/cache/gfmwatch /banks
# Inside the container, the daemon must listen on every address for a published port to reach it.
ENV PATH=/opt/gfmwatch/bin:$PATH \
    GFMWATCH_LISTEN=0.0.0.0:9750 \
    GFMWATCH_STATE_DIR=/var/lib/gfmwatch \
    GFMWATCH_CACHE_DIR=/var/cache/gfmwatch
USER 10001:10001
EXPOSE 9750
ENTRYPOINT ["gfmwatch"]
CMD ["--help"]
