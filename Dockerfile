# The image holds tsd and tsctl, statically linked, and nothing else.
# scripts/image.sh makes the same image without a container engine. It reads the
# settings below the last COPY from this file, so keep each on one line.
FROM golang:1.26 AS build
ARG VERSION=devel
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -buildvcs=false -o /out/ \
	-ldflags "-s -w -X tuplespace.example/tsd/internal/buildinfo.version=$VERSION" ./cmd/tsd ./cmd/tsctl && mkdir /empty

FROM scratch
COPY --from=build /out/ /usr/local/bin/
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
ENV PATH=/usr/local/bin
ENV TSD_DATA_DIR=/data
USER 65532:65532
EXPOSE 7654
ENTRYPOINT ["/usr/local/bin/tsd"]
