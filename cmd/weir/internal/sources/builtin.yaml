# In force beside any rules, because flags and guards depend on them.
version: 1
rules:
  - id: weir-unknown-protocol
    description: The tunnel carries neither TLS, HTTP nor SSH; the operator can allow it with --allow-tcp HOST:PORT
    event: http.request
    match: http.method == "CONNECT" && labels.?tunnel.orValue("") == "unknown"
    per: [vm, http.host, http.port]
    action: block
    tags: [http]

  - id: weir-secret-misplaced
    description: A secret's placeholder was sent to a host that it is not for, or without TLS; the value stayed out
    event: plugin.call
    match: plugin.name == "weir.secrets" && plugin.operation == "misplaced"
    per: [vm, credential, 'labels.?host.orValue("")']
    action: detect
    severity: high
    tags: [credentials, exfiltration]

  # weir run puts its flags in the labels of its events. Without --budget, this only counts.
  - id: weir-run-budget
    description: What one run may spend
    event: model.request
    match: has(labels.run)
    per: [vm, 'labels.?run.orValue("")']
    limit: {cost: 'double(labels.?run_budget.orValue("1000000"))', window: lifetime, lower_output: true, report: true}
    action: block
    severity: high
    tags: [budget]

  - id: weir-run-unread
    description: The run's --budget cannot count calls in a tunnel that is not read
    event: http.request
    match: has(labels.run_budget) && labels.?provider.orValue("") != "" && labels.?tunnel.orValue("") in ["opaque", "raw"]
    per: [vm, http.host]
    action: block
    tags: [budget]

  - id: weir-run-allow
    description: The run's --allow does not list this host
    event: [dns.query, http.request]
    match: >-
      has(labels.run_allow) && labels.?provider.orValue("") == ""
      && !under(dns.qname + http.host, labels.run_allow.split(","))
    per: [vm, dns.qname + http.host]
    action: block
    response: {rcode: nxdomain}
    tags: [allow-list]

  # An approved host is then a known value, so a run asks about it once.
  - id: weir-run-ask
    description: The run's --allow does not list this host
    event: http.request
    match: has(labels.run_ask) && labels.?provider.orValue("") == "" && !under(http.host, labels.run_ask.split(","))
    per: [vm, 'labels.?run.orValue("")']
    limit: {distinct: 0, of: http.host, window: lifetime}
    action: ask
    tags: [allow-list]

  # Such a run answers its guest's queries for addresses without a resolver.
  - id: weir-run-ask-dns
    description: The run's --allow does not list this name
    event: dns.query
    match: >-
      has(labels.run_ask) && !(dns.qtype in ["A", "AAAA", "HTTPS", "SVCB"])
      && labels.?provider.orValue("") == "" && !under(dns.qname, labels.run_ask.split(","))
    per: [vm, dns.qname]
    action: ask
    tags: [allow-list]
