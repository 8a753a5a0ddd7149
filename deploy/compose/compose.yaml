# A daemon with Prometheus and Grafana, to try on one machine:
#
#   docker compose -f deploy/compose/compose.yaml up --build
#
# Nothing here asks for a password, so every port is published on loopback only.
name: packd

services:
  packd:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    image: packd
    command: [serve, --insecure, --capacity=160, --classes=8]
    ports:
      - 127.0.0.1:7070:7070
      - 127.0.0.1:7071:7071
    volumes:
      - packd:/var/lib/packd
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/packd.json
    volumes:
      - ./datasource.yaml:/etc/grafana/provisioning/datasources/packd.yaml:ro
      - ./dashboards.yaml:/etc/grafana/provisioning/dashboards/packd.yaml:ro
      - ../grafana:/etc/grafana/dashboards:ro
    restart: unless-stopped

volumes:
  packd:
  prometheus:
