# Scrapes `stepwatch watch --http 8080`. The rules expect this job's name.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: stepwatch
    scrape_interval: 15s
    static_configs:
      - targets: [localhost:8080]
