# Limits for a JSON-RPC gateway: requests, WebSocket messages, writes to its
# configuration, and prompt-injection attempts.
version: 1

lists:
  gateway_config_writes: [config.patch, config.apply]

x-injection: &injection
  event: signal
  match: signal.name == "injection"
  per: ['labels.?tenant.orValue("")', user]
  # With nothing enforced, the only detection is the one that reaches the figure.
  warn_at: 100%
  cooldown: 0
  max_keys: 10_000
  on_full: evict_oldest
  action: detect

rules:
  - id: gateway-requests
    description: Too many requests from one client
    event: http.request
    per: [credential, 'credential == "" ? prefix(client_ip, 32, 64) : ""']
    limit: {rate: "${WEIR_GATEWAY_REQUESTS:-100/m}"}
    max_keys: 100_000
    on_full: evict_oldest
    action: block
    severity: low
    response:
      status: 429
      body: '{"jsonrpc":"2.0","error":{"code":-32000,"message":"Rate limit exceeded"},"id":null}'

  # This rule and the next have no response, so the message is dropped in silence.
  - id: gateway-messages
    description: Too many messages on one connection
    event: ws.message
    per: [ws.connection]
    limit: {rate: "${WEIR_GATEWAY_MESSAGES:-60/m}", fixed: true}
    max_keys: 100_000
    on_full: evict_oldest
    action: block
    severity: low

  - id: gateway-message-size
    description: The message is too large
    event: ws.message
    match: ws.bytes > ${WEIR_GATEWAY_MESSAGE_BYTES:-1048576}
    per: [ws.connection]
    action: block
    severity: low

  - id: gateway-config
    description: Too many writes to the configuration
    event: [plugin.call, http.request, ws.message]
    match: >-
      plugin.name == "rpc" && plugin.operation in lists.gateway_config_writes
      || event.type != "plugin.call" && labels.?rpc.orValue("") in lists.gateway_config_writes
    per: []
    limit: {rate: 5/m, burst: 5}
    action: block
    response:
      status: 429
      body: '{"jsonrpc":"2.0","error":{"code":-32000,"message":"Too many configuration writes","data":{"retry_after_ms":{retry_after_ms}}},"id":null}'

  - id: gateway-unreadable
    description: The call's method cannot be told, so it could be a configuration write
    event: [http.request, ws.message]
    match: '"rpc" in labels.?unreadable.orValue("").split(",")'
    per: ['prefix(client_ip, 32, 64)']
    action: block
    severity: low
    response:
      status: 400
      body: '{"jsonrpc":"2.0","error":{"code":-32600,"message":"Invalid Request"},"id":null}'

  - <<: *injection
    id: gateway-injection-warning
    description: A user's third injection attempt in five minutes
    limit: {count: 3, window: 5m, enforce: 'false'}
    severity: medium

  - <<: *injection
    id: gateway-injection-audit
    description: A user's fifth injection attempt in five minutes
    limit: {count: 5, window: 5m, enforce: 'false'}
    severity: high
    tags: [audit]
