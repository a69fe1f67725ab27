tests:
  - name: an address gets 100 requests a minute, then a JSON-RPC error
    steps:
      - event: &get {type: http.request, client_ip: 192.0.2.1}
        repeat: 101
        expect:
          allowed: 100
          retry_after: 1m
          response:
            status: 429
            body: '{"jsonrpc":"2.0","error":{"code":-32000,"message":"Rate limit exceeded"},"id":null}'
            headers: {Content-Type: application/json}
      - {event: {type: http.request, client_ip: 192.0.2.2}, expect: allow}
      - {event: {type: http.request, client_ip: 192.0.2.1, credential: 192.0.2.1/32}, expect: allow}
      - {wait: 1m, event: *get, expect: allow}

  - name: a client id has one allowance from any address
    steps:
      - {event: {type: http.request, client_ip: "192.0.2.{i}", credential: app-1}, repeat: 101, expect: {allowed: 100}}

  - name: a connection gets 60 messages in a fixed minute, and no answer to the rest
    steps:
      - event: &message {type: ws.message, ws: {connection: a}}
      - {wait: 50s, event: *message, repeat: 70, expect: {allowed: 59, retry_after: 10s, response: none}}
      - {event: {type: ws.message, ws: {connection: b}}, expect: allow}
      - {wait: 10s, event: *message, repeat: 61, expect: {allowed: 60}}

  - name: a message may have 1,048,576 bytes
    steps:
      - {event: {type: ws.message, ws: {bytes: 1_048_576}}, expect: allow}
      - {event: {type: ws.message, ws: {bytes: 1_048_577}}, expect: {verdict: block, response: none}}

  - name: patch and apply share five tokens, however they arrive, and one returns in 12 seconds
    steps:
      - event:
          - &patch {type: plugin.call, plugin: {name: rpc, operation: config.patch}}
          - {type: http.request, labels: {rpc: config.apply}}
          - {type: ws.message, labels: {rpc: config.patch}}
        repeat: 2
        expect:
          allowed: 5
          retry_after: 12s
          response:
            body: '{"jsonrpc":"2.0","error":{"code":-32000,"message":"Too many configuration writes","data":{"retry_after_ms":12000}},"id":null}'
      - {event: {type: plugin.call, plugin: {name: rpc, operation: config.read}}, expect: allow}
      - {wait: 12s, event: *patch, repeat: 2, expect: {allowed: 1}}

  - name: a call whose method cannot be read is refused
    steps:
      - {event: {type: http.request, labels: {unreadable: "email,rpc"}}, expect: {response: {status: 400}}}
      - {event: {type: http.request, labels: {unreadable: email}}, expect: allow}

  - name: exactly the third injection warns and exactly the fifth is audited, until five idle minutes
    steps:
      - {event: &inject {type: signal, user: ann, labels: {tenant: a}, signal: {name: injection}}, repeat: 2, expect: {matched: []}}
      - {event: *inject, expect: {verdict: allow, matched: [gateway-injection-warning], unmatched: [gateway-injection-audit]}}
      - {event: *inject, expect: {matched: []}}
      - {wait: 299s, event: *inject, expect: {verdict: allow, matched: [gateway-injection-audit], unmatched: [gateway-injection-warning]}}
      - {event: *inject, repeat: 10, expect: {matched: []}}
      - {wait: 5m, event: *inject, repeat: 2, expect: {matched: []}}
      - {event: *inject, expect: {matched: [gateway-injection-warning]}}

  - name: users and tenants are counted apart
    steps:
      - event:
          - *inject
          - {type: signal, user: bob, labels: {tenant: a}, signal: {name: injection}}
          - {type: signal, user: ann, labels: {tenant: b}, signal: {name: injection}}
        repeat: 2
        expect: {matched: []}

  - name: 10,000 users are kept, and the one idle for longest makes room
    steps:
      - {event: &bob {type: signal, user: bob, signal: {name: injection}}, repeat: 2}
      - {wait: 10s, event: *inject, repeat: 2}
      - {wait: 10s, event: {type: signal, user: "u{i}", signal: {name: injection}}, repeat: 9999}
      - {event: *inject, expect: {matched: [gateway-injection-warning]}}
      - {event: *bob, expect: {matched: []}}
