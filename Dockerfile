ARG GO_IMAGE=golang:1.26
FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY . .
ARG VERSION=devel
# The tag leaves out the servers that dev embeds.
RUN CGO_ENABLED=0 go build -trimpath -tags noembed -ldflags "-s -w -X github.com/relsync/relsync/internal/frontends/cli.version=${VERSION}" -o /out/usr/local/bin/relsync ./cmd/relsync \
	&& mkdir -m 1777 /out/tmp

FROM scratch
COPY --from=build /out /
COPY LICENSE /LICENSE
USER 65532:65532
ENTRYPOINT ["relsync"]
CMD ["worker"]
