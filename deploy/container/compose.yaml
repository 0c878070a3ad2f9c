# The arbitrator. docs/container.md says how to use this file.
services:
  qnetd:
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    image: castvote-qnetd
    container_name: qnetd
    # The arbitrator's flags. These turn away any node that does not use TLS.
    command: ["-s", "required"]
    restart: always
    ports:
      - "5403:5403"
    # Any user will do. With a folder of the host in place of the volume, name the folder's owner.
    user: "903:903"
    volumes:
      - qnetd:/etc/corosync
    read_only: true
    tmpfs:
      - /run/corosync-qnetd:mode=1777
      - /tmp:mode=1777
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # The same as the image's, which Podman leaves out of an image in its default format.
    healthcheck:
      test: ["CMD-SHELL", "corosync-qnetd-tool -s || exit 1"]
      interval: 30s
      timeout: 10s
      start_period: 30s

volumes:
  qnetd:
    name: qnetd
