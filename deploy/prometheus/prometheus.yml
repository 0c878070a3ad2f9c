# An example. The rules expect these two job names.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - castvote.rules.yml

scrape_configs:
  - job_name: qnetd
    static_configs:
      - targets: ["arbitrator.example.org:9403"]
  - job_name: qdevice
    static_configs:
      - targets: ["node1.example.org:9404", "node2.example.org:9404"]
