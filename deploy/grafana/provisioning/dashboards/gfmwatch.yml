apiVersion: 1
providers:
  - name: gfmwatch
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
