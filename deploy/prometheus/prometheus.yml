global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: livetrack
    authorization:
      credentials_file: /run/secrets/http-token
    static_configs:
      - targets: ["livetrack:8000"]
