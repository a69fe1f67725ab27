rules:
  - id: burst
    event: http.request
    per: [vm, http.host]
    limit: {name: minute, count: 3, window: 1m, fixed: true}
    action: block
  - id: names
    event: dns.query
    limit: {distinct: 25, of: dns.subdomain, weight: size(dns.subdomain), window: 1h}
    lock: 2h
    action: block
  - id: spend
    event: model.request
    limit: {cost: 1, calendar: day, warn_at: 50%}
    action: block
  - id: force
    event: mcp.request
    match: mcp.arguments.force == true && mcp.arguments.depth > 1 && mcp.arguments.id == "7"
    action: ask
