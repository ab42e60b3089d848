# Three nodes on one machine, for development. They have no credentials, so their
# ports are published on loopback only.
name: tsd

x-node: &node
  image: tsd:latest
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A node that tsctl kill removed exits 0, and stays out.
  restart: on-failure
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, tsctl, status]
    interval: 10s
  environment:
    TSD_LISTEN: ":7654"
    TSD_JOIN: tsd-1,tsd-2,tsd-3
    TSD_EXPECT: "3"
    TSD_INSECURE: "true"
    TSD_MAX_BYTES: 512MiB

services:
  tsd-1:
    <<: *node
    command: [--advertise, tsd-1]
    ports: ["127.0.0.1:7654:7654"]
    volumes: ["data-1:/data"]
  tsd-2:
    <<: *node
    command: [--advertise, tsd-2]
    ports: ["127.0.0.1:7655:7654"]
    volumes: ["data-2:/data"]
  tsd-3:
    <<: *node
    command: [--advertise, tsd-3]
    ports: ["127.0.0.1:7656:7654"]
    volumes: ["data-3:/data"]

volumes:
  data-1:
  data-2:
  data-3:
