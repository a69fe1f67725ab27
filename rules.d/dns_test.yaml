version: 1
tests:
  - name: a tunnel locks its domain, for that VM only
    steps:
      - event: {type: dns.query, dns: {qname: "{random:50}.evil.test", qtype: TXT}}
        repeat: 21
        every: 100ms
        expect:
          allowed: 20
          retry_after: 10m
          match: {rule: dns-tunnel, first: true, locked: true, current: 1000, amount: 50, max: 1024}
      - {event: {type: dns.query, dns: {qname: www.evil.test}}, expect: block}
      - {event: {type: dns.query, dns: {qname: www.example.org}}, expect: allow}
      - {event: {type: dns.query, vm: other, dns: {qname: www.evil.test}}, expect: allow}
      - {wait: 11m, event: {type: dns.query, dns: {qname: www.evil.test}}, expect: allow}

  - name: a fast tunnel that keeps changing its domain is stopped, and known names still resolve
    steps:
      - {event: &known {type: dns.query, dns: {qname: www.example.org}}, expect: allow}
      - event: {type: dns.query, dns: {qname: "{random:12}.d{i}.test"}}
        repeat: 400
        every: 10ms
        expect: {allowed: 341, match: {rule: dns-tunnel-spread, limit: fast}}
      - {event: *known, expect: allow}

  - name: a slower one with long names is stopped too
    steps:
      - event: {type: dns.query, dns: {qname: "{random:60}.{random:8}.test"}}
        repeat: 61
        every: 5s
        expect: {allowed: 60, match: {rule: dns-tunnel-spread, limit: long-names}}

  - name: a slower one with short names is stopped too
    steps:
      - event: {type: dns.query, dns: {qname: "{random:12}.d{i}.test"}}
        repeat: 401
        every: 1s
        expect: {allowed: 400, match: {rule: dns-tunnel-spread, limit: long-subdomains}}

  - name: a trickle under one domain is recorded, not refused
    steps:
      - event: {type: dns.query, dns: {qname: "{random:60}.evil.test"}}
        repeat: 600
        every: 1m
        expect: {verdict: allow, matched: dns-tunnel-slow}

  - name: the same names again and again, and many sites, pass
    steps:
      - event: {type: dns.query, dns: {qname: "mirror-{i%20}.packages.example.org"}}
        repeat: 2000
        every: 10ms
        expect: {matched: []}
      - event: {type: dns.query, dns: {qname: "www.site-{i}.test"}}
        repeat: 1000
        every: 200ms
        expect: {matched: []}

  - name: names that cannot leave the cluster are not counted
    steps:
      - event: {type: dns.query, dns: {qname: "{random:40}.default.svc.cluster.local"}}
        repeat: 1000
        expect: {matched: []}
      - event: {type: dns.query, dns: {qname: "{random:40}.cluster.local.evil.test"}}
        repeat: 30
        expect: {last: block}

  - name: names that no sender's server sees are not counted
    steps:
      - {event: {type: dns.query, dns: {qname: "{random:50}.s3.us-west-2.amazonaws.com"}}, repeat: 100, expect: {matched: []}}
      - {event: {type: dns.query, dns: {qname: "{random:50}.blob.core.windows.net"}}, repeat: 100, expect: {matched: []}}
      - {event: {type: dns.query, dns: {qname: "{random:50}.r2.cloudflarestorage.com"}}, repeat: 100, expect: {matched: []}}
      - {event: {type: dns.query, dns: {qname: "{random:50}.c.project.internal"}}, repeat: 100, expect: {matched: []}}
      - {event: {type: dns.query, dns: {qname: "{random:50}.d.f.ip6.arpa"}}, repeat: 100, expect: {matched: []}}
      - {event: {type: dns.query, dns: {qname: "{random:50}.31.172.in-addr.arpa"}}, repeat: 100, expect: {matched: []}}
      - {event: {type: dns.query, dns: {qname: "{random:50}.corp.example.org", search: corp.example.org}}, repeat: 100, expect: {matched: []}}

  - name: look-alikes, readable zones and public search suffixes are counted
    steps:
      - {event: {type: dns.query, vm: v0, dns: {qname: "{random:50}.amazonaws.com.evil.test"}}, repeat: 30, expect: {last: block}}
      - {event: {type: dns.query, vm: v1, dns: {qname: "{random:50}.evilamazonaws.com"}}, repeat: 30, expect: {last: block}}
      - {event: {type: dns.query, vm: v2, dns: {qname: "{random:50}.trafficmanager.net"}}, repeat: 100, expect: {last: block}}
      - {event: {type: dns.query, vm: v3, dns: {qname: "{random:50}.cdn.cloudflare.net"}}, repeat: 100, expect: {last: block}}
      - {event: {type: dns.query, vm: v4, dns: {qname: "{random:50}.1.0.0.2.ip6.arpa"}}, repeat: 30, expect: {last: block}}
      - {event: {type: dns.query, vm: v5, dns: {qname: "{random:50}.32.172.in-addr.arpa"}}, repeat: 30, expect: {last: block}}
      - {event: {type: dns.query, vm: v6, dns: {qname: "{random:50}.evil.co.uk", search: co.uk}}, repeat: 30, expect: {last: block}}
      - {event: {type: dns.query, vm: v7, dns: {qname: "{random:50}.evil.test", search: corp.test}}, repeat: 30, expect: {last: block}}

  - name: a search suffix does not hide the bare query
    steps:
      - event:
          - {type: dns.query, dns: {qname: "{i}-aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa.evil.test.corp.test", search: corp.test}}
          - {type: dns.query, dns: {qname: "{i}-aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa.evil.test"}}
        repeat: 30
        expect: {last: block}
