apiVersion: 1
providers:
  - { name: livetrack, type: file, options: { path: /etc/grafana/dashboards } }
