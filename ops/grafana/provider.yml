apiVersion: 1
providers:
  - name: beatfold
    type: file
    options:
      path: /etc/grafana/dashboards
