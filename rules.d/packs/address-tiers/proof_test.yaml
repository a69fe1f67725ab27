tests:
  - name: each kind of violation feeds its own levels
    steps:
      - event: &bad {type: signal, client_ip: 192.0.2.1, signal: {name: conn.signature_failure}}
        expect: {verdict: allow, levels: {proof-address: 1, proof-network: 1}}
      - event: {type: signal, client_ip: 192.0.2.1, signal: {name: conn.duplicate_pending}}
        expect: {levels: {proof-address: 2, proof-network: 2}}
      - event: &rejected {type: signal, client_ip: 192.0.2.1, signal: {name: conn.rejected}}
        expect: {levels: {proof-address: 3, proof-network: 2}}
      - event: &failed {type: signal, client_ip: 192.0.2.1, signal: {name: conn.pow_check_failed}}
        expect: {levels: {proof-address: 3, proof-network: 3}}

  - name: the higher level sets the suffix
    steps:
      - event: &plain {type: http.request, client_ip: 192.0.2.1, labels: {token: x}, http: &inbox {method: POST, path: /api/inbox}}
        expect: allow
      - event: [*bad, *rejected]
      - event: *plain
        expect: {response: {status: 428, body: '{"error":"proof of work required","suffix":"AA"}'}}
      - {event: {type: http.request, client_ip: 192.0.2.1, labels: {token: AAxA}, http: *inbox}, expect: block}
      - {event: {type: http.request, client_ip: 192.0.2.1, labels: {token: xAA}, http: *inbox}, expect: allow}
      - {event: {type: http.request, client_ip: 192.0.2.1, labels: {unreadable: token}, http: *inbox}, expect: block}
      - {event: *failed, repeat: 3}
      - event: {type: signal, client_ip: 192.0.2.1, labels: {token: xA}, signal: {name: conn.check}}
        expect: {response: {body: '{"error":"proof of work required","suffix":"AAAA"}'}}

  - name: a neighbour owes the network's level, and another network nothing
    steps:
      - event: [*bad, *rejected]
      - event: {type: http.request, client_ip: 192.0.2.2, labels: {token: x}, http: *inbox}
        expect: {response: {body: '{"error":"proof of work required","suffix":"A"}'}}
      - {event: {type: http.request, client_ip: 192.0.3.1, labels: {token: x}, http: *inbox}, expect: allow}

  - name: both levels of an IPv6 address are its /64
    steps:
      - event: {type: signal, client_ip: "2001:db8:1:1::1", signal: {name: conn.signature_failure}}
      - event: {type: http.request, client_ip: "2001:db8:1:1::2", labels: {token: x}, http: *inbox}
        expect: {matched: [proof-address, proof-network]}
      - {event: {type: http.request, client_ip: "2001:db8:1:2::1", labels: {token: x}, http: *inbox}, expect: allow}

  - name: a level stops at 10 and falls by 1 an hour
    steps:
      - {event: *bad, repeat: 25, expect: {verdict: allow, levels: {proof-address: 10, proof-network: 10}}}
      - {event: {type: http.request, client_ip: 192.0.2.1, labels: {token: xAAAAAAAAAA}, http: *inbox}, expect: allow}
      - {wait: 59m, event: *plain, expect: {levels: {proof-address: 10}}}
      - {wait: 1m, event: *plain, expect: {levels: {proof-address: 9, proof-network: 9}}}
      - {wait: 9h, event: *plain, expect: allow}

  - name: a level falls only after an hour without a violation
    steps:
      - {event: *bad, repeat: 4, every: 50m, expect: {levels: {proof-address: 4, proof-network: 4}}}
      - {wait: 59m, event: *rejected, expect: {levels: {proof-address: 5, proof-network: 4}}}
      - {wait: 1m, event: *plain, expect: {levels: {proof-address: 5, proof-network: 3}}}
      - {wait: 59m, event: *plain, expect: {levels: {proof-address: 4}}}

  - name: a violation at the highest level starts the hour again too
    steps:
      - {event: *bad, repeat: 10}
      - {wait: 59m, event: *bad}
      - {wait: 59m, event: *plain, expect: {levels: {proof-address: 10}}}
      - {wait: 1m, event: *plain, expect: {levels: {proof-address: 9}}}

  - name: 10,000 networks are kept
    steps:
      - event: *failed
      - {wait: 1s, event: {type: signal, client_ip: "2001:db8:1:{i}::1", signal: {name: conn.pow_check_failed}}, repeat: 9999}
      - {event: *plain, expect: block}
      - event: {type: signal, client_ip: 198.51.100.1, signal: {name: conn.pow_check_failed}}
      - {event: *plain, expect: allow}

  - name: 50,000 addresses are kept
    steps:
      - event: *rejected
      - wait: 1s
        event: {type: signal, client_ip: "2001:db8:{i%251}:{i%241}::1", signal: {name: conn.rejected}}
        repeat: 49_999
      - {event: *plain, expect: block}
      - event: {type: signal, client_ip: 198.51.100.1, signal: {name: conn.rejected}}
      - {event: *plain, expect: allow}
