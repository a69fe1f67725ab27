tests:
  - name: five registrations in 15 minutes, however the path is spelt
    steps:
      - event:
          - &register {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /api/auth/register}}
          - {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /API/auth//Register/}}
        repeat: 3
        expect:
          allowed: 5
          retry_after: 15m
          response: {status: 429, body: '{"error":"Too many requests. Please try again later."}'}
      - {event: {type: http.request, client_ip: 192.0.2.2, http: {method: POST, path: /api/auth/register}}, expect: allow}
      - {wait: 15m, event: *register, expect: allow}

  - name: ten logins in 15 minutes from an address, to any accounts
    steps:
      - event: {type: http.request, client_ip: 192.0.2.1, labels: {email: "u{i}@a.test"}, http: &login {method: POST, path: /api/auth/login}}
        repeat: 11
        expect: {allowed: 10, retry_after: 15m, matched: [login-address]}

  - name: 500 submissions in an hour
    steps:
      - event: {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /api/ingestion}}
        repeat: 501
        expect: {allowed: 500, retry_after: 1h}

  - name: the fifth failure locks that address and email for 15 minutes
    steps:
      - event:
          - &try {type: http.request, client_ip: 192.0.2.1, labels: {email: ann@a.test}, http: *login}
          - &fail {type: signal, client_ip: 192.0.2.1, labels: {email: ann@a.test}, signal: {name: login.failure}}
        repeat: 4
        every: 3m
        expect: {matched: []}
      - {wait: 3m, event: *try, expect: allow}
      - {event: *fail, expect: {match: {rule: login-lock, locked: true, first: true}}}
      - event: *try
        expect:
          retry_after: 15m
          response:
            status: 429
            body: '{"error":"Account temporarily locked due to repeated failed login attempts. Please try again later."}'
            headers: {X-RateLimit-Limit: 5}
      - {event: {type: http.request, client_ip: 192.0.2.1, labels: {email: bob@a.test}, http: *login}, expect: allow}
      - {event: {type: http.request, client_ip: 192.0.2.2, labels: {email: ann@a.test}, http: *login}, expect: allow}
      - {wait: 899s, event: *try, expect: block}
      - {wait: 1s, event: *try, expect: allow}

  - name: failures are forgotten after 15 minutes
    steps:
      - {event: [*try, *fail], repeat: 4}
      - {wait: 15m, event: [*try, *fail], repeat: 4, expect: {matched: []}}

  - name: a success clears the attempts and the failures
    steps:
      - {event: [*try, *fail], repeat: 4}
      - event: [*try, {type: signal, client_ip: 192.0.2.1, labels: {email: Ann@a.test}, signal: {name: login.success}}]
      - {event: [*try, *fail], repeat: 4, expect: {matched: []}}

  - name: guesses sent together get five tries, in any letter case
    steps:
      - event:
          - {type: http.request, client_ip: 192.0.2.1, labels: {email: zoë@a.test}, http: *login}
          - {type: http.request, client_ip: 192.0.2.1, labels: {email: " ZOË@A.test"}, http: *login}
          - {type: signal, client_ip: 192.0.2.1, labels: {email: Zoë@a.test}, signal: {name: login.attempt}}
        repeat: 3
        expect: {allowed: 5, matched: [login-attempts]}

  - name: a login whose email cannot be read is refused
    steps:
      - {event: {type: http.request, client_ip: 192.0.2.1, labels: {unreadable: email}, http: *login}, expect: {response: {status: 400}}}
