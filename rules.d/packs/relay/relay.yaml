# Limits attempts to open a WebSocket, before the upgrade. Other paths, the health
# check among them, are not counted.
version: 1

x-upgrade: &upgrade
  event: http.request
  per: ['prefix(client_ip, 32, 64)']
  action: block
  response: {status: 429, body: rate limited}

rules:
  - <<: *upgrade
    id: relay-upgrades
    description: Too many upgrade attempts from one address
    match: 'client_ip != "" && http.path.matches("(?i)^/v1/(server|client)($|[/;.])")'
    limit:
      rate: ${WEIR_RELAY_RATE:-10/m}
      burst: ${WEIR_RELAY_BURST:-20}
    max_keys: 100_000
    on_full: evict_oldest

  - <<: *upgrade
    id: relay-no-address
    description: An upgrade attempt with no client address cannot be limited
    match: 'client_ip == "" && http.path.matches("(?i)^/v1/(server|client)($|[/;.])")'
