# Limits on registering, logging in and ingestion, and a lock against guessing
# passwords.
version: 1

lists:
  login_trusted: ["${TRUSTED_IPS:-}"]

x-route: &route
  event: http.request
  per: ['prefix(client_ip, 32, 64)']
  action: block
  response:
    status: 429
    body: '{"error":"Too many requests. Please try again later."}'

# These tables never evict: a flood of new keys must not free a guesser. When one
# is full, further keys share a counter.
x-account: &account
  event: [http.request, signal]
  match: >-
    has(labels.email) && !in_cidr(client_ip, lists.login_trusted)
    && (signal.name in ["login.attempt", "login.failure", "login.success"]
    || http.method == "POST" && http.path.matches("(?i)^/api/auth/login($|[/;.])"))
  per: ['prefix(client_ip, 32, 64)', 'fold(labels.email.trim())']
  max_keys: 1_000_000
  on_full: overflow
  action: block
  response:
    status: 429
    body: '{"error":"Account temporarily locked due to repeated failed login attempts. Please try again later."}'
    headers: {X-RateLimit-Limit: "${BRUTE_FORCE_MAX_ATTEMPTS:-5}"}

x-attempts: &attempts
  count: ${BRUTE_FORCE_MAX_ATTEMPTS:-5}
  charge: &attempt event.type == "http.request" || signal.name == "login.attempt"
  enforce: *attempt
  reset: &success signal.name == "login.success" && labels.email != ""

rules:
  - <<: *route
    id: login-register
    description: Too many registrations from one address
    match: >-
      http.method == "POST" && http.path.matches("(?i)^/api/auth/register($|[/;.])")
      && !in_cidr(client_ip, lists.login_trusted)
    limit: {rate: "${RATE_LIMIT_AUTH_REGISTER:-5:900000}"}
    max_keys: 100_000
    on_full: evict_oldest

  - <<: *route
    id: login-ingestion
    description: Too many submissions from one address
    match: >-
      http.method == "POST" && http.path.matches("(?i)^/api/ingestion($|[/;.])")
      && !in_cidr(client_ip, lists.login_trusted)
    limit: {rate: "${RATE_LIMIT_INGESTION_SUBMIT:-500:3600000}"}
    max_keys: 100_000
    on_full: evict_oldest

  # This also bounds the keys that one address can add to the tables below.
  - <<: *route
    id: login-address
    description: Too many logins from one address
    match: >-
      http.method == "POST" && http.path.matches("(?i)^/api/auth/login($|[/;.])")
      && !in_cidr(client_ip, lists.login_trusted)
    limit: {rate: "${RATE_LIMIT_AUTH_LOGIN:-10:900000}"}
    max_keys: 1_000_000
    on_full: overflow

  - <<: *route
    id: login-unreadable
    description: The login does not name exactly one email
    match: >-
      http.method == "POST" && http.path.matches("(?i)^/api/auth/login($|[/;.])")
      && "email" in labels.?unreadable.orValue("").split(",")
      && !in_cidr(client_ip, lists.login_trusted)
    response: {status: 400, body: '{"error":"Bad request."}'}

  # An attempt counts when it is made, so guesses sent together get no extra tries.
  # It counts for the shorter of the window and the lock, so as not to outlast a lock.
  - <<: *account
    id: login-attempts
    description: Too many attempts at one account from one address
    limit:
      - <<: *attempts
        name: window
        when: ${BRUTE_FORCE_WINDOW_MS:-900000} <= ${BRUTE_FORCE_LOCK_DURATION_MS:-900000}
        window: ${BRUTE_FORCE_WINDOW_MS:-900000}ms
      - <<: *attempts
        name: short_lock
        when: ${BRUTE_FORCE_WINDOW_MS:-900000} > ${BRUTE_FORCE_LOCK_DURATION_MS:-900000}
        window: ${BRUTE_FORCE_LOCK_DURATION_MS:-900000}ms

  # A limit is the most that is admitted, and the last failure is the one that locks.
  - <<: *account
    id: login-lock
    description: Too many failed logins to one account from one address
    limit:
      count: (${BRUTE_FORCE_MAX_ATTEMPTS:-5}) - 1
      window: ${BRUTE_FORCE_WINDOW_MS:-900000}ms
      charge: signal.name == "login.failure"
      reset: *success
    lock: ${BRUTE_FORCE_LOCK_DURATION_MS:-900000}ms
    severity: high
