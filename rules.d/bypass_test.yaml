version: 1
tests:
  - name: a blind tunnel to a model provider is refused, with or without a label
    steps:
      - {event: {type: http.request, http: {method: CONNECT, host: api.openai.com, port: 443}}, expect: {allowed: 0, matched: bypass-model}}
      - {event: {type: http.request, labels: {tunnel: opaque}, http: {method: CONNECT, host: API.Anthropic.com.}}, expect: block}
      - {event: {type: http.request, http: {method: CONNECT, host: us-east5-aiplatform.googleapis.com}}, expect: block}
      - {event: {type: http.request, http: {method: CONNECT, host: bedrock-runtime.us-east-1.amazonaws.com}}, expect: block}
      - {event: {type: http.request, labels: {tunnel: opaque, provider: own}, http: {method: CONNECT, host: llm.corp.test}}, expect: block}

  - name: a subscription's host is reached only where it is metered
    steps:
      - {event: {type: http.request, http: {method: CONNECT, host: chatgpt.com, port: 443}}, expect: {allowed: 0, matched: bypass-model}}
      - {event: {type: http.request, http: {method: CONNECT, host: cloudcode-pa.googleapis.com, port: 443}}, expect: block}
      - {event: {type: http.request, labels: {tunnel: intercepted, provider: chatgpt}, http: {method: GET, host: chatgpt.com, path: /backend-api/codex/models}}, expect: {matched: []}}
      - {event: {type: http.request, labels: {tunnel: opaque, provider: ""}, http: {method: CONNECT, host: ab.chatgpt.com, port: 443}}, expect: {matched: []}}
      - {event: {type: http.request, labels: {tunnel: opaque, provider: ""}, http: {method: CONNECT, host: auth.openai.com, port: 443}}, expect: {matched: []}}

  - name: a request to a provider passes only if it is metered
    steps:
      - {event: {type: http.request, labels: {tunnel: intercepted, provider: openai}, http: {method: CONNECT, host: api.openai.com}}, expect: allow}
      - {event: {type: http.request, labels: {tunnel: intercepted, provider: openai}, http: {method: POST, host: api.openai.com}}, expect: allow}
      - {event: {type: http.request, labels: {tunnel: intercepted, provider: ""}, http: {method: POST, host: api.x.ai}}, expect: {allowed: 0, matched: bypass-model}}
      - {event: {type: http.request, labels: {provider: ""}, http: {method: POST, host: team.openai.azure.com, port: 80}}, expect: block}

  - name: DNS over HTTPS is refused by name, address and shape
    steps:
      - {event: {type: http.request, http: {method: CONNECT, host: dns.google, port: 443}}, expect: {allowed: 0, matched: bypass-dns}}
      - {event: {type: http.request, http: {method: CONNECT, host: "0x8.8.8.8", port: 443}}, expect: block}
      - {event: {type: http.request, http: {method: CONNECT, host: "2606:4700:4700::1111", port: 443}}, expect: block}
      - {event: {type: http.request, http: {method: CONNECT, host: a.test, port: 853}}, expect: block}
      - {event: {type: http.request, labels: {tunnel: intercepted}, http: {method: GET, host: dns.google, path: /resolve}}, expect: block}
      - {event: {type: http.request, http: {method: GET, host: a.test, path: /dns-query, query: dns=AAAB}}, expect: block}
      - {event: {type: http.request, labels: {media: dns}, http: {method: POST, host: a.test, path: /q}}, expect: block}

  - name: a blind tunnel to a cover name is refused
    steps:
      - {event: {type: http.request, http: {method: CONNECT, host: cloudflare-ech.com, port: 443}}, expect: {allowed: 0, matched: bypass-ech}}

  - name: ordinary traffic passes
    steps:
      - {event: {type: http.request, labels: {tunnel: opaque, provider: ""}, http: {method: CONNECT, host: github.com, port: 443}}, expect: {matched: []}}
      - {event: {type: http.request, http: {method: CONNECT, host: platform.openai.com, port: 443}}, expect: {matched: []}}
      - {event: {type: http.request, http: {method: CONNECT, host: storage.googleapis.com, port: 443}}, expect: {matched: []}}
      - {event: {type: http.request, labels: {provider: ""}, http: {method: GET, host: registry.example.org, path: /dns-query}}, expect: {matched: []}}
