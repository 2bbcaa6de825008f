# The example backbone in dry-run, with Grafana on http://127.0.0.1:3000
#
#   docker compose -f deploy/docker/compose.yaml up --build
name: mmcfs
services:
  mmcfs:
    build: {context: ../.., dockerfile: deploy/docker/Dockerfile}
    volumes:
      - ./config.yaml:/etc/mmcfs/config.yaml:ro
      - ../../simulation/example/links.csv:/etc/mmcfs/links.csv:ro
      - state:/var/lib/mmcfs
    ports: ["127.0.0.1:9470:9470"]
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    # Time to wake real optics.
    stop_grace_period: 15m
  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    image: grafana/grafana:12.3.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/mmcfs.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
volumes:
  state:
