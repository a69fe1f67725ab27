# Four categories of endpoint, each limited at two sizes of network, by the second
# and by the hour. A request must pass all four limits that apply to it.
#
# A wider level's burst is that of ipv4_individual, scaled as its rate is.
version: 1

maps:
  # Another file overrides a figure for one tenant by adding an entry here, such
  # as acme/auth.ipv4_individual.hour: 60 or acme/auth.ipv4_individual.hour_burst: 60.
  tiers: {}

# Requests with no address share the counter of one IPv4 address.
x-levels:
  - &ipv4_individual
    name: ipv4_individual
    when: '!is_ipv6(client_ip)'
    per: ['labels.?tenant.orValue("")', 'prefix(client_ip, 32)']
  - &ipv4_network
    name: ipv4_network
    when: '!is_ipv6(client_ip)'
    per: ['labels.?tenant.orValue("")', 'prefix(client_ip, 24)']
  - &ipv6_subnet
    name: ipv6_subnet
    when: 'is_ipv6(client_ip)'
    per: ['labels.?tenant.orValue("")', 'prefix(client_ip, 64)']
  - &ipv6_provider
    name: ipv6_provider
    when: 'is_ipv6(client_ip)'
    per: ['labels.?tenant.orValue("")', 'prefix(client_ip, 48)']

x-tier: &tier
  event: http.request
  action: block
  severity: low
  # A flood of addresses must not shut out the next visitor. The counter that goes
  # is the one nearest to empty.
  max_keys: 100_000
  on_full: evict_oldest
  response:
    status: 429
    body: '{"error":"rate limited","level":"{limit}","retry_after":{retry_after}}'
    headers: {X-RateLimit-Level: "{limit}"}

rules:
  - <<: *tier
    id: tiers-auth-second
    description: Too many auth requests in a second
    match: &auth >-
      http.method == "POST" && http.path.matches("(?i)^/api/(auth/(login|password)|profile/register)($|[/;.])")
    limit:
      - <<: *ipv4_individual
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_individual.second"].orValue(2)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_individual.second_burst"].orValue(5)
      - <<: *ipv4_network
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_network.second"].orValue(10)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_network.second_burst"].orValue(25)
      - <<: *ipv6_subnet
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_subnet.second"].orValue(20)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_subnet.second_burst"].orValue(50)
      - <<: *ipv6_provider
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_provider.second"].orValue(50)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_provider.second_burst"].orValue(125)

  - <<: *tier
    id: tiers-auth-hour
    description: Too many auth requests in an hour
    match: *auth
    limit:
      - <<: *ipv4_individual
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_individual.hour"].orValue(30)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_individual.hour_burst"].orValue(30)
      - <<: *ipv4_network
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_network.hour"].orValue(300)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv4_network.hour_burst"].orValue(300)
      - <<: *ipv6_subnet
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_subnet.hour"].orValue(600)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_subnet.hour_burst"].orValue(600)
      - <<: *ipv6_provider
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_provider.hour"].orValue(3000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/auth.ipv6_provider.hour_burst"].orValue(3000)

  - <<: *tier
    id: tiers-federation-second
    description: Too many federation requests in a second
    match: &federation >-
      http.method == "POST" && http.path.matches("(?i)^/api/inbox($|[/;.])")
    limit:
      - <<: *ipv4_individual
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_individual.second"].orValue(5)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_individual.second_burst"].orValue(15)
      - <<: *ipv4_network
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_network.second"].orValue(50)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_network.second_burst"].orValue(150)
      - <<: *ipv6_subnet
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_subnet.second"].orValue(10)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_subnet.second_burst"].orValue(30)
      - <<: *ipv6_provider
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_provider.second"].orValue(200)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_provider.second_burst"].orValue(600)

  - <<: *tier
    id: tiers-federation-hour
    description: Too many federation requests in an hour
    match: *federation
    limit:
      - <<: *ipv4_individual
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_individual.hour"].orValue(1000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_individual.hour_burst"].orValue(100)
      - <<: *ipv4_network
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_network.hour"].orValue(5000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv4_network.hour_burst"].orValue(500)
      - <<: *ipv6_subnet
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_subnet.hour"].orValue(5000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_subnet.hour_burst"].orValue(500)
      - <<: *ipv6_provider
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_provider.hour"].orValue(20000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/federation.ipv6_provider.hour_burst"].orValue(2000)

  - <<: *tier
    id: tiers-general-second
    description: Too many general requests in a second
    match: &general >-
      !(http.method == "POST" && http.path.matches("(?i)^/(api/(auth/(login|password)|profile/register)|api/inbox)($|[/;.])"))
      && !http.path.matches("(?i)^/ws/(bus|crdt|rtdb)($|[/;.])")
    limit:
      - <<: *ipv4_individual
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_individual.second"].orValue(20)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_individual.second_burst"].orValue(50)
      - <<: *ipv4_network
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_network.second"].orValue(100)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_network.second_burst"].orValue(250)
      - <<: *ipv6_subnet
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_subnet.second"].orValue(100)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_subnet.second_burst"].orValue(250)
      - <<: *ipv6_provider
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_provider.second"].orValue(500)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_provider.second_burst"].orValue(1250)

  - <<: *tier
    id: tiers-general-hour
    description: Too many general requests in an hour
    match: *general
    limit:
      - <<: *ipv4_individual
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_individual.hour"].orValue(5000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_individual.hour_burst"].orValue(500)
      - <<: *ipv4_network
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_network.hour"].orValue(50000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv4_network.hour_burst"].orValue(5000)
      - <<: *ipv6_subnet
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_subnet.hour"].orValue(50000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_subnet.hour_burst"].orValue(5000)
      - <<: *ipv6_provider
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_provider.hour"].orValue(200000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/general.ipv6_provider.hour_burst"].orValue(20000)

  - <<: *tier
    id: tiers-websocket-second
    description: Too many websocket requests in a second
    match: &websocket >-
      http.path.matches("(?i)^/ws/(bus|crdt|rtdb)($|[/;.])")
    limit:
      - <<: *ipv4_individual
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_individual.second"].orValue(10)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_individual.second_burst"].orValue(20)
      - <<: *ipv4_network
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_network.second"].orValue(50)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_network.second_burst"].orValue(100)
      - <<: *ipv6_subnet
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_subnet.second"].orValue(50)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_subnet.second_burst"].orValue(100)
      - <<: *ipv6_provider
        window: 1s
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_provider.second"].orValue(200)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_provider.second_burst"].orValue(400)

  - <<: *tier
    id: tiers-websocket-hour
    description: Too many websocket requests in an hour
    match: *websocket
    limit:
      - <<: *ipv4_individual
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_individual.hour"].orValue(200)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_individual.hour_burst"].orValue(100)
      - <<: *ipv4_network
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_network.hour"].orValue(1000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv4_network.hour_burst"].orValue(500)
      - <<: *ipv6_subnet
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_subnet.hour"].orValue(1000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_subnet.hour_burst"].orValue(500)
      - <<: *ipv6_provider
        window: 1h
        count: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_provider.hour"].orValue(5000)
        burst: maps.tiers[?labels.?tenant.orValue("") + "/websocket.ipv6_provider.hour_burst"].orValue(2500)

  # The figure is above all that the tiers admit from one address, so only a client
  # that keeps sending through its refusals reaches it.
  - id: tiers-ban
    description: The address keeps sending although it is refused
    event: http.request
    per: ['prefix(client_ip, 32, 64)']
    limit: {rate: "${WEIR_TIERS_BAN_RATE:-12000/m}", counts: attempts}
    lock: ${WEIR_TIERS_BAN_TIME:-1h}
    max_keys: 100_000
    on_full: evict_oldest
    action: block
    severity: high
    response:
      status: 429
      body: '{"error":"banned","retry_after":{retry_after}}'
      headers: {X-RateLimit-Level: ban}
