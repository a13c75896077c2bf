# The two images of docker-compose.yml. BASE_IMAGE is Debian or Ubuntu, with PostgreSQL 15 to 19 in its archive.
ARG BASE_IMAGE=debian:bookworm-slim
ARG GO_IMAGE=golang:1.26-bookworm

FROM ${GO_IMAGE} AS binary
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -o /pgsketch ./cmd/pgsketch

FROM ${BASE_IMAGE} AS sidecar
RUN useradd --uid 10001 --user-group --home-dir /var/lib/pgsketch pgsketch && \
    install -d -o pgsketch -g pgsketch -m 700 /var/lib/pgsketch && \
    install -d -o pgsketch -g pgsketch -m 755 /run/pgsketch
COPY --from=binary /pgsketch /usr/local/bin/
USER pgsketch
ENV PGSKETCH_STATE_DIR=/var/lib/pgsketch
CMD ["pgsketch", "run"]

FROM ${BASE_IMAGE} AS server
RUN mkdir -p /etc/postgresql-common/createcluster.d && \
    echo 'create_main_cluster = false' >/etc/postgresql-common/createcluster.d/none.conf && \
    apt-get update && \
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends postgresql && \
    ln -s /usr/lib/postgresql/*/bin /opt/postgresql && \
    rm -rf /var/lib/apt/lists/*

# The package of headers depends on clang and LLVM, which this build does not use, so it is only unpacked.
# It must be of the server's own minor release: a library built for a later one may not load.
FROM server AS extension
RUN apt-get update && \
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends gcc make libc6-dev libssl-dev libkrb5-dev libicu-dev && \
    major=$(ls /usr/lib/postgresql) && \
    apt-get download "postgresql-server-dev-$major=$(dpkg-query --show --showformat '${Version}' "postgresql-$major")" && \
    dpkg-deb --extract postgresql-server-dev-*.deb /
COPY extension /src/extension
COPY sql /src/sql
RUN make -s -C /src/extension install PG_CONFIG=/opt/postgresql/pg_config DESTDIR=/staged

FROM server AS postgres
COPY --from=extension /staged/usr /usr
COPY --from=binary /pgsketch /usr/local/bin/
COPY packaging/docker/start-postgres packaging/docker/sample.sql /usr/local/share/pgsketch/
# A volume takes its owner from whichever image mounts it first.
RUN install -d -o 10001 -g 10001 -m 755 /run/pgsketch && install -d -o postgres -g postgres /var/lib/postgresql/volume
USER postgres
ENV PATH=/opt/postgresql:$PATH PGDATA=/var/lib/postgresql/volume/data PGDATABASE=shop
# A fast shutdown.
STOPSIGNAL SIGINT
CMD ["/usr/local/share/pgsketch/start-postgres"]
