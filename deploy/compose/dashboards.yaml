apiVersion: 1
providers:
  - name: packd
    type: file
    options:
      path: /etc/grafana/dashboards
