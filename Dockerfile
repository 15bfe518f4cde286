# docker build --build-arg VERSION=1.2.3 -t mcpgate:1.2.3 .

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
# go.mod may ask for a later patch release than a cached image has.
ENV GOTOOLCHAIN=auto
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=dev
RUN GOOS=$TARGETOS GOARCH=$TARGETARCH tools/build.sh /out "$VERSION" ./daemon/cmd/mcpgate \
    && mkdir -m 700 /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/mcpgate /usr/local/bin/mcpgate
COPY --from=build --chown=65532:65532 /out/data /var/lib/mcpgate
COPY LICENSE /
USER 65532:65532
ENV PATH=/usr/local/bin \
    MCPGATE_DATA_DIR=/var/lib/mcpgate \
    MCPGATE_LISTEN=:8001 \
    MCPGATE_ADMIN_LISTEN=:8002
VOLUME /var/lib/mcpgate
EXPOSE 8001 8002
ENTRYPOINT ["mcpgate"]
CMD ["serve"]
