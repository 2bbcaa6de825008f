apiVersion: 1
providers:
  - name: mmcfs
    type: file
    options: {path: /var/lib/grafana/dashboards}
