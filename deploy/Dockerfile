# Build from the top of the repository: docker build -f deploy/Dockerfile -t packd .

FROM rust:1.95-slim-bookworm AS build
# The etcd feature needs protoc and the standard .proto files.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends protobuf-compiler libprotobuf-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --features etcd --bin packd \
    && install -D --strip target/release/packd /image/packd \
    && mkdir /image/data

# The C library and root certificates, with no shell or package manager.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /image/packd /usr/local/bin/packd
# The user's data directory is /var/lib/packd, and a new volume takes its owner from here. It is
# not set as PACKD_DATA_DIR, which would override a config file's choice of store.
COPY --from=build --chown=65532:65532 --chmod=700 /image/data /var/lib/packd
ENV XDG_DATA_HOME=/var/lib \
    PACKD_LISTEN=0.0.0.0:7070 \
    PACKD_HTTP=0.0.0.0:7071
USER 65532:65532
VOLUME /var/lib/packd
EXPOSE 7070 7071
ENTRYPOINT ["/usr/local/bin/packd"]
CMD ["serve"]
