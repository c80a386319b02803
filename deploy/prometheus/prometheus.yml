# The host names are the compose file's. Elsewhere, list your own daemons and Alertmanager.
global:
  scrape_interval: 5s # at most 15s: gfmwatch_residual_ratio_peak covers 30 s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: gfmwatch # the rules and the dashboard rely on this name
    static_configs:
      - targets: [gfmwatch:9750]
