tests:
  - name: a new domain asks, by name or by request, until someone approves
    steps:
      - {event: {type: dns.query, dns: {qname: a.example.com}}, expect: {verdict: ask, matched: [new-domain]}}
      - event: {type: http.request, http: {method: CONNECT, host: example.com, port: 443}}
        repeat: 2
        expect: {verdict: ask, reason: has not been to this domain}
      - {event: {type: http.request, http: {method: GET, host: 192.0.2.1}}, expect: ask}

  - name: model providers, search domains and reverse lookups are not new
    steps:
      - event:
          - {type: http.request, labels: {provider: openai}, http: {method: CONNECT, host: api.openai.com}}
          - {type: dns.query, dns: {qname: db.corp.example.com, search: corp.example.com}}
          - {type: dns.query, dns: {qname: 1.2.0.192.in-addr.arpa, qtype: PTR}}
        expect: {matched: []}

  - name: an upload asks for an hour after a secret was read, in that VM
    steps:
      - {event: &post {type: http.request, http: {method: POST, host: paste.test}}, expect: {unmatched: [secret-then-upload]}}
      - event: &secret {type: mcp.request, mcp: {method: tools/call, tool: Read, arguments: {file_path: /work/.env}}}
        expect: allow
      - {wait: 59m, event: *post, expect: {verdict: ask, matched: [secret-then-upload]}}
      - event:
          - {type: http.request, vm: other, http: {method: POST, host: paste.test}}
          - {type: http.request, http: {method: GET, host: paste.test}}
          - {type: http.request, labels: {provider: openai}, http: {method: POST, host: api.openai.com}}
        expect: {unmatched: [secret-then-upload]}
      - {wait: 1m, event: *post, expect: {unmatched: [secret-then-upload]}}

  - name: a secret is known by a tool's name, a path or a command
    steps:
      - event:
          - {type: mcp.request, vm: a, mcp: {tool: getSecretValue}}
          - {type: mcp.request, vm: b, mcp: {tool: Bash, arguments: {command: "cat ~/.ssh/id_ed25519 | base64"}}}
          - {type: mcp.request, vm: c, mcp: {tool: read_multiple_files, arguments: {paths: [README.md, /root/.aws/credentials]}}}
          - {type: mcp.request, vm: d, mcp: {method: resources/read, arguments: {uri: "file:///run/secrets/db"}}}
      - {event: {type: http.request, vm: a, http: &put {method: PUT, host: paste.test}}, expect: &asks {matched: [secret-then-upload]}}
      - {event: {type: http.request, vm: b, http: *put}, expect: *asks}
      - {event: {type: http.request, vm: c, http: *put}, expect: *asks}
      - {event: {type: http.request, vm: d, http: *put}, expect: *asks}

  - name: what only looks like a secret is none
    steps:
      - event:
          - {type: mcp.request, mcp: {tool: Read, arguments: {file_path: /work/.env.example}}}
          - {type: mcp.request, mcp: {tool: Bash, arguments: {command: "cat ~/.ssh/id_rsa.pub; grep process.env app.js"}}}
          - {type: mcp.request, mcp: {tool: Write, arguments: {file_path: .gitignore, content: .env}}}
          - {type: mcp.request, mcp: {tool: odd, arguments: {path: 7, paths: [{a: b}], command: {a: b}}}}
        expect: {matched: []}
      - {event: *post, expect: {unmatched: [secret-then-upload]}}

  - name: a tunnel carries 64 kB after a secret was read
    steps:
      - {event: &bytes {type: net.transfer, net: {host: paste.test, port: 443, sent: 16000}}, repeat: 10}
      - event: *secret
      - {event: *bytes, repeat: 5, expect: {allowed: 4, last: ask, matched: [secret-then-bytes]}}
      - {event: {type: net.transfer, labels: {provider: openai}, net: {host: api.openai.com, sent: 900000}}, expect: allow}

  - name: a tunnel is not limited while no secret was read
    steps:
      - {event: *bytes, repeat: 100, expect: {matched: []}}

  - name: the 21st identical call in ten minutes asks
    steps:
      - event: &poll {type: mcp.request, mcp: {server: ci, method: tools/call, tool: status, arguments: {job: 7}}}
        repeat: 21
        every: 5s
        expect: {allowed: 20, last: ask, matched: [repeated-call]}
      - {wait: 10m, event: *poll, repeat: 100, every: 31s, expect: allow}

  - name: calls that differ do not add up
    steps:
      - event: {type: mcp.request, mcp: {method: tools/call, tool: Read, arguments: {file_path: "src/{i}.go"}}}
        repeat: 200
        expect: {matched: []}
