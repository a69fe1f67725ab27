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
