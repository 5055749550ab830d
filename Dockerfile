# Build this with make image, which first compiles the static binary, without the embedded servers.
FROM scratch
COPY bin/image/relsync /usr/local/bin/relsync
COPY LICENSE /LICENSE
USER 65532:65532
ENTRYPOINT ["relsync"]
CMD ["worker"]
