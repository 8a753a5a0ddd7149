global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert PackdDown goes by this job's name.
  - job_name: packd
    static_configs:
      - targets: [packd:7071]
