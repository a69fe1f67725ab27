version: 1
rules:
  - {id: two-calls, event: plugin.call, limit: {count: 2, window: 1h}, action: block}
  - {id: one-dollar, event: model.request, limit: {cost: 1, window: 1d}, action: block}
  - {id: confirm, event: mcp.request, action: ask}
