# See docs/operation.md for the secrets that this needs. Every port is on loopback until you say otherwise.
name: livetrack

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/acl:/mosquitto/config/acl:ro
      - ./secrets/mosquitto-passwords:/mosquitto/config/passwords:ro
      - mosquitto:/mosquitto/data

  livetrack:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on: [mosquitto]
    ports: ["127.0.0.1:8000:8000"]
    environment:
      LIVETRACK_MQTT_USERNAME: livetrack
      LIVETRACK_MQTT_PASSWORD_FILE: /run/secrets/mqtt-password
      LIVETRACK_HTTP_TOKEN_FILE: /run/secrets/http-token
    secrets: [mqtt-password, http-token]
    volumes:
      - ${STUDY:?set STUDY to the study folder}:/study:ro
      - state:/state

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [http-token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
    secrets: [grafana-password]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  mqtt-password: { file: secrets/mqtt-password }
  http-token: { file: secrets/http-token }
  grafana-password: { file: secrets/grafana-password }

volumes:
  mosquitto:
  state:
  prometheus:
  grafana:
