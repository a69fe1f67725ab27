version: 1
tests:
  - name: a package install passes
    steps:
      - event: {type: http.request, http: {method: GET, host: registry.example.org, path: "/package-{i}"}}
        repeat: 12_000
        every: 10ms
        expect: {matched: []}
      - event: {type: http.request, http: {method: POST, host: registry.example.org, path: /audit}}
        repeat: 100
        expect: {matched: []}

  - name: a flood of one host is refused, and other hosts are not
    steps:
      - event: {type: http.request, http: {method: GET, host: a.test}}
        repeat: 10_001
        every: 1ms
        expect: {allowed: 10_000, match: {rule: http-burst, limit: one-host, first: true}}
      - {event: {type: http.request, http: {method: GET, host: b.test}}, expect: allow}

  - name: a flood across hosts is refused
    steps:
      - event: {type: http.request, http: {method: GET, host: "h{i%10}.test"}}
        repeat: 20_001
        every: 1ms
        expect: {allowed: 20_000, match: {rule: http-burst, limit: all-hosts}}

  - name: a flood of writes is refused, and reads are not
    steps:
      - event: {type: http.request, http: {method: post, host: a.test, path: /login}}
        repeat: 1201
        every: 10ms
        expect: {allowed: 1200, matched: http-write-burst}
      - {event: {type: http.request, http: {method: GET, host: a.test}}, expect: allow}

  - name: a port scan is refused, and a known port is not
    steps:
      - event: {type: http.request, http: {method: GET, host: a.test, port: "{i}"}}
        repeat: 1001
        every: 10ms
        expect: {allowed: 1000, matched: http-scan}
      - {event: {type: http.request, http: {method: GET, host: a.test, port: 80}}, expect: allow}

  - name: a cloud inventory is no scan, but a sweep of the cloud's machines is
    steps:
      - {event: {type: http.request, http: {host: "service-{i}.us-east-1.amazonaws.com", port: 443}}, repeat: 1500, expect: {matched: []}}
      - {event: {type: http.request, http: {host: "ec2-{i}.compute-1.amazonaws.com", port: 443}}, repeat: 1001, expect: {allowed: 1000}}
