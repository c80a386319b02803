# The scrape job for the pods of deploy/kubernetes, in place of the one in prometheus.yml.
# It finds pods, not a Service's endpoints, so a daemon that is not ready is still scraped.
scrape_configs:
  - job_name: gfmwatch
    scrape_interval: 5s
    kubernetes_sd_configs:
      - role: pod
        selectors:
          - role: pod
            label: app.kubernetes.io/name=gfmwatch
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_container_port_name]
        regex: http
        action: keep
      # A pod keeps its name when it is replaced, but not its address.
      - source_labels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_name]
        separator: /
        target_label: instance
