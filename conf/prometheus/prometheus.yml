global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: reelmesh  # The alerts and the dashboard select by this name.
    # For admin listeners that have a token:
    # authorization:
    #   credentials_file: /etc/prometheus/reelmesh.token
    static_configs:
      - targets: ["127.0.0.1:9180"]
