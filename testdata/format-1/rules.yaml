# The rules that this folder was written under: one for each measure and each window.
version: 1
rules:
  - {id: noted, event: signal, match: signal.name == "noted", per: [vm, signal.value], action: detect}
  - {id: sliding, event: signal, match: signal.name == "sliding", limit: {count: 2, window: 1h}, action: block}
  - {id: fixed, event: signal, match: signal.name == "fixed", limit: {count: 2, window: 1h, fixed: true}, action: block}
  - {id: burst, event: signal, match: signal.name == "burst", limit: {count: 1, window: 1d, burst: 2}, action: block}
  - {id: calendar, event: signal, match: signal.name == "calendar", limit: {count: 2, calendar: month, timezone: Asia/Tokyo}, action: block}
  - {id: lifetime, event: signal, match: signal.name == "lifetime", limit: {count: 2, window: lifetime}, action: block}
  - {id: granted, event: signal, match: signal.name == "granted", limit: {count: 2, window: lifetime}, action: block}
  - {id: locked, event: signal, match: signal.name == "locked", limit: {count: 2, window: 1h}, lock: 3h, action: block}
  - {id: sum, event: http.request, limit: {sum: 1000, of: http.bytes, window: 1h}, action: block}
  - {id: distinct, event: dns.query, per: [vm, dns.domain], limit: {distinct: 2, of: dns.subdomain, window: 1h}, action: block}
  - {id: tokens, event: model.request, per: [], limit: {tokens: 100000, window: 1h}, action: block}
  - {id: cost, event: model.request, per: [], limit: {cost: $10, window: lifetime}, action: block}
  - {id: concurrent, event: model.request, limit: {concurrent: 1}, action: block}
  - {id: asked, event: mcp.request, per: [vm, mcp.tool], action: ask}
