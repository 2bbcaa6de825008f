rule_files: [alerts.yml]
scrape_configs:
  - job_name: mmcfs
    scrape_interval: 15s
    static_configs:
      - targets: ["mmcfs:9470"]
