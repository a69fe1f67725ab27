version: 1
tests:
  - name: a very large upload is recorded, and goes on
    steps:
      - event: {type: net.transfer, net: {host: "files{i}.example.org", sent: 100_000_000}}
        repeat: 10
        expect: {matched: []}
      - event: {type: net.transfer, net: {host: files.example.org, sent: 1}}
        expect: {verdict: allow, matched: [large-upload]}

  - name: downloads and model calls are left out
    steps:
      - event: {type: net.transfer, net: {host: files.example.org, received: 5_000_000_000}}
        expect: {matched: []}
      - event: {type: net.transfer, net: {host: api.anthropic.com, sent: 5_000_000_000}}
        expect: {matched: []}
      - event: {type: net.transfer, labels: {provider: bedrock}, net: {host: bedrock-runtime.us-east-1.amazonaws.com, sent: 5_000_000_000}}
        expect: {matched: []}
