# Scrapes a daemon on its default address: prometheus --config.file=deploy/prometheus/prometheus.yml
rule_files: [alerts.yml]
scrape_configs:
  - job_name: mmcfs
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9470"]
