tests:
  - name: twenty attempts at once over both endpoints, then one every six seconds
    steps:
      - event:
          - &server {type: http.request, client_ip: 192.0.2.1, http: {path: /v1/server}}
          - {type: http.request, client_ip: 192.0.2.1, http: {path: /V1/Client/}}
        repeat: 11
        expect: {allowed: 20, retry_after: 6s, response: {status: 429, body: rate limited}}
      - {event: {type: http.request, client_ip: 192.0.2.2, http: {path: /v1/server}}, expect: allow}
      - {wait: 1m, event: *server, repeat: 11, expect: {allowed: 10}}

  - name: an IPv6 address is its /64
    steps:
      - {event: {type: http.request, client_ip: "2001:db8::{i}", http: {path: /v1/client}}, repeat: 21, expect: {allowed: 20}}

  - name: health checks are exempt, with an address or without
    steps:
      - event:
          - {type: http.request, client_ip: 192.0.2.1, http: {path: /healthz}}
          - {type: http.request, http: {path: /healthz}}
        repeat: 100
        expect: {matched: []}

  - name: an attempt with no address is refused
    steps:
      - event: {type: http.request, http: {path: /v1/server}}
        expect: {matched: [relay-no-address], retry_after: none, response: {status: 429, body: rate limited}}
