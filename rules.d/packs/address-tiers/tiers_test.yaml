# The hourly tests send as fast as the limit by the second allows, so the number
# admitted is the burst plus what has been refilled by then.
tests:
  - name: auth at ipv4_individual is 2 a second, with a burst of 5
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: POST, path: /api/auth/login}}
        repeat: 6
        expect:
          allowed: 5
          retry_after: 500ms
          match: {rule: tiers-auth-second, limit: ipv4_individual, max: 5}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: auth at ipv4_network is 10 a second, with a burst of 25
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: POST, path: /api/auth/login}}
        repeat: 26
        expect:
          allowed: 25
          retry_after: 100ms
          match: {rule: tiers-auth-second, limit: ipv4_network, max: 25}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: auth at ipv6_subnet is 20 a second, with a burst of 50
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: POST, path: /api/auth/login}}
        repeat: 51
        expect:
          allowed: 50
          retry_after: 50ms
          match: {rule: tiers-auth-second, limit: ipv6_subnet, max: 50}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: auth at ipv6_provider is 50 a second, with a burst of 125
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: POST, path: /api/auth/login}}
        repeat: 126
        expect:
          allowed: 125
          retry_after: 20ms
          match: {rule: tiers-auth-second, limit: ipv6_provider, max: 125}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: auth at ipv4_individual is 30 an hour, with a burst of 30
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: POST, path: /api/auth/login}}
        repeat: 31
        every: 500ms
        expect:
          allowed: 30
          retry_after: 105000ms
          match: {rule: tiers-auth-hour, limit: ipv4_individual, max: 30}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: auth at ipv4_network is 300 an hour, with a burst of 300
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: POST, path: /api/auth/login}}
        repeat: 303
        every: 100ms
        expect:
          allowed: 302
          retry_after: 5800ms
          match: {rule: tiers-auth-hour, limit: ipv4_network, max: 300}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: auth at ipv6_subnet is 600 an hour, with a burst of 600
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: POST, path: /api/auth/login}}
        repeat: 606
        every: 50ms
        expect:
          allowed: 605
          retry_after: 5750ms
          match: {rule: tiers-auth-hour, limit: ipv6_subnet, max: 600}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: auth at ipv6_provider is 3000 an hour, with a burst of 3000
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: POST, path: /api/auth/login}}
        repeat: 3051
        every: 20ms
        expect:
          allowed: 3050
          retry_after: 200ms
          match: {rule: tiers-auth-hour, limit: ipv6_provider, max: 3000}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: federation at ipv4_individual is 5 a second, with a burst of 15
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: POST, path: /api/inbox}}
        repeat: 16
        expect:
          allowed: 15
          retry_after: 200ms
          match: {rule: tiers-federation-second, limit: ipv4_individual, max: 15}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: federation at ipv4_network is 50 a second, with a burst of 150
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: POST, path: /api/inbox}}
        repeat: 151
        expect:
          allowed: 150
          retry_after: 20ms
          match: {rule: tiers-federation-second, limit: ipv4_network, max: 150}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: federation at ipv6_subnet is 10 a second, with a burst of 30
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: POST, path: /api/inbox}}
        repeat: 31
        expect:
          allowed: 30
          retry_after: 100ms
          match: {rule: tiers-federation-second, limit: ipv6_subnet, max: 30}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: federation at ipv6_provider is 200 a second, with a burst of 600
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: POST, path: /api/inbox}}
        repeat: 601
        expect:
          allowed: 600
          retry_after: 5ms
          match: {rule: tiers-federation-second, limit: ipv6_provider, max: 600}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: federation at ipv4_individual is 1000 an hour, with a burst of 100
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: POST, path: /api/inbox}}
        repeat: 106
        every: 200ms
        expect:
          allowed: 105
          retry_after: 600ms
          match: {rule: tiers-federation-hour, limit: ipv4_individual, max: 100}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: federation at ipv4_network is 5000 an hour, with a burst of 500
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: POST, path: /api/inbox}}
        repeat: 515
        every: 20ms
        expect:
          allowed: 514
          retry_after: 520ms
          match: {rule: tiers-federation-hour, limit: ipv4_network, max: 500}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: federation at ipv6_subnet is 5000 an hour, with a burst of 500
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: POST, path: /api/inbox}}
        repeat: 581
        every: 100ms
        expect:
          allowed: 580
          retry_after: 320ms
          match: {rule: tiers-federation-hour, limit: ipv6_subnet, max: 500}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: federation at ipv6_provider is 20000 an hour, with a burst of 2000
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: POST, path: /api/inbox}}
        repeat: 2058
        every: 5ms
        expect:
          allowed: 2057
          retry_after: 155ms
          match: {rule: tiers-federation-hour, limit: ipv6_provider, max: 2000}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: general at ipv4_individual is 20 a second, with a burst of 50
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: GET, path: /api/files/a}}
        repeat: 51
        expect:
          allowed: 50
          retry_after: 50ms
          match: {rule: tiers-general-second, limit: ipv4_individual, max: 50}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: general at ipv4_network is 100 a second, with a burst of 250
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: GET, path: /api/files/a}}
        repeat: 251
        expect:
          allowed: 250
          retry_after: 10ms
          match: {rule: tiers-general-second, limit: ipv4_network, max: 250}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: general at ipv6_subnet is 100 a second, with a burst of 250
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: GET, path: /api/files/a}}
        repeat: 251
        expect:
          allowed: 250
          retry_after: 10ms
          match: {rule: tiers-general-second, limit: ipv6_subnet, max: 250}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: general at ipv6_provider is 500 a second, with a burst of 1250
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: GET, path: /api/files/a}}
        repeat: 1251
        expect:
          allowed: 1250
          retry_after: 2ms
          match: {rule: tiers-general-second, limit: ipv6_provider, max: 1250}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: general at ipv4_individual is 5000 an hour, with a burst of 500
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: GET, path: /api/files/a}}
        repeat: 538
        every: 50ms
        expect:
          allowed: 537
          retry_after: 510ms
          match: {rule: tiers-general-hour, limit: ipv4_individual, max: 500}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: general at ipv4_network is 50000 an hour, with a burst of 5000
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: GET, path: /api/files/a}}
        repeat: 5807
        every: 10ms
        expect:
          allowed: 5806
          retry_after: 44ms
          match: {rule: tiers-general-hour, limit: ipv4_network, max: 5000}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: general at ipv6_subnet is 50000 an hour, with a burst of 5000
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: GET, path: /api/files/a}}
        repeat: 5807
        every: 10ms
        expect:
          allowed: 5806
          retry_after: 44ms
          match: {rule: tiers-general-hour, limit: ipv6_subnet, max: 5000}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: general at ipv6_provider is 200000 an hour, with a burst of 20000
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: GET, path: /api/files/a}}
        repeat: 22500
        every: 2ms
        expect:
          allowed: 22499
          retry_after: 2ms
          match: {rule: tiers-general-hour, limit: ipv6_provider, max: 20000}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: websocket at ipv4_individual is 10 a second, with a burst of 20
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: GET, path: /ws/bus}}
        repeat: 21
        expect:
          allowed: 20
          retry_after: 100ms
          match: {rule: tiers-websocket-second, limit: ipv4_individual, max: 20}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: websocket at ipv4_network is 50 a second, with a burst of 100
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: GET, path: /ws/bus}}
        repeat: 101
        expect:
          allowed: 100
          retry_after: 20ms
          match: {rule: tiers-websocket-second, limit: ipv4_network, max: 100}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: websocket at ipv6_subnet is 50 a second, with a burst of 100
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: GET, path: /ws/bus}}
        repeat: 101
        expect:
          allowed: 100
          retry_after: 20ms
          match: {rule: tiers-websocket-second, limit: ipv6_subnet, max: 100}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: websocket at ipv6_provider is 200 a second, with a burst of 400
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: GET, path: /ws/bus}}
        repeat: 401
        expect:
          allowed: 400
          retry_after: 5ms
          match: {rule: tiers-websocket-second, limit: ipv6_provider, max: 400}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: websocket at ipv4_individual is 200 an hour, with a burst of 100
    steps:
      - event: {type: http.request, client_ip: "192.0.2.1", http: {method: GET, path: /ws/bus}}
        repeat: 101
        every: 100ms
        expect:
          allowed: 100
          retry_after: 8000ms
          match: {rule: tiers-websocket-hour, limit: ipv4_individual, max: 100}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_individual}}

  - name: websocket at ipv4_network is 1000 an hour, with a burst of 500
    steps:
      - event: {type: http.request, client_ip: "192.0.2.{i%250}", http: {method: GET, path: /ws/bus}}
        repeat: 503
        every: 20ms
        expect:
          allowed: 502
          retry_after: 760ms
          match: {rule: tiers-websocket-hour, limit: ipv4_network, max: 500}
          response: {status: 429, headers: {X-RateLimit-Level: ipv4_network}}

  - name: websocket at ipv6_subnet is 1000 an hour, with a burst of 500
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:1::{i%250}", http: {method: GET, path: /ws/bus}}
        repeat: 503
        every: 20ms
        expect:
          allowed: 502
          retry_after: 760ms
          match: {rule: tiers-websocket-hour, limit: ipv6_subnet, max: 500}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_subnet}}

  - name: websocket at ipv6_provider is 5000 an hour, with a burst of 2500
    steps:
      - event: {type: http.request, client_ip: "2001:db8:1:{i%250}::1", http: {method: GET, path: /ws/bus}}
        repeat: 2518
        every: 5ms
        expect:
          allowed: 2517
          retry_after: 375ms
          match: {rule: tiers-websocket-hour, limit: ipv6_provider, max: 2500}
          response: {status: 429, headers: {X-RateLimit-Level: ipv6_provider}}

  - name: every auth endpoint and spelling shares one counter, apart from other categories and addresses
    steps:
      - event:
          - {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /api/auth/login/}}
          - {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /API/Auth/Login}}
          - {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /api/auth/password}}
          - {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /api/profile/register}}
        repeat: 2
        expect: {allowed: 5}
      - {event: {type: http.request, client_ip: 192.0.2.2, http: {method: POST, path: /api/auth/login}}, expect: allow}
      - {event: {type: http.request, client_ip: 192.0.2.1, http: {method: POST, path: /api/inbox/sync}}, repeat: 16, expect: {allowed: 15}}
      - {event: {type: http.request, client_ip: 192.0.2.1, http: {method: GET, path: /ws/crdt/a}}, repeat: 10, expect: allow}
      - {event: {type: http.request, client_ip: 192.0.2.1, http: {method: GET, path: /ws/rtdb/a}}, repeat: 11, expect: {allowed: 10}}
      - {event: {type: http.request, client_ip: 192.0.2.1, http: {method: GET, path: /api/profiles/a}}, repeat: 51, expect: {allowed: 50}}

  - name: an address that sends 12,000 requests in a minute is banned for an hour
    steps:
      - event: &get {type: http.request, client_ip: 192.0.2.1, http: {method: GET, path: /}}
        repeat: 12000
        expect: {unmatched: [tiers-ban]}
      - {event: *get, expect: {retry_after: 1h, response: {headers: {X-RateLimit-Level: ban}}}}
      - {wait: 59m, event: *get, expect: {match: {rule: tiers-ban, locked: true}}}
      - {wait: 1m, event: *get, expect: allow}
