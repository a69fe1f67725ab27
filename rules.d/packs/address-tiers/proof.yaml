# Proof of work. Violations raise a level for the address and one for its network,
# and a token must end in as many A's as the higher of the two.
#
# A level is a bucket that drains by 1 for each hour without a violation. A violation
# adds to it, up to 10.
# A check adds nothing and brings its own bucket size, the number of A's, so it
# matches when the level is higher than that.
version: 1

lists:
  proof_suffixes: [A, AA, AAA, AAAA, AAAAA, AAAAAA, AAAAAAA, AAAAAAAA, AAAAAAAAA, AAAAAAAAAA]
  proof_address_violations: [conn.signature_failure, conn.duplicate_pending, conn.rejected]
  proof_network_violations: [conn.signature_failure, conn.duplicate_pending, conn.pow_check_failed]

x-level: &level
  rate: 1/h
  burst: >-
    event.type == "signal" && signal.name != "conn.check"
    ? size(lists.proof_suffixes)
    : size(lists.proof_suffixes.filter(suffix, labels.?token.orValue("").endsWith(suffix)))
  enforce: event.type == "http.request" || signal.name == "conn.check"
  saturate: true
  idle_refill: true
  report: true

x-proof: &proof
  event: [http.request, signal]
  match: >-
    signal.name.startsWith("conn.")
    || http.method == "POST" && http.path.matches("(?i)^/api/inbox($|[/;.])")
    && (has(labels.token) || has(labels.unreadable))
  on_full: evict_oldest
  action: block
  response:
    status: 428
    body: '{"error":"proof of work required","suffix":"{current*A}"}'

rules:
  - <<: *proof
    id: proof-address
    description: The token lacks the proof of work that its address owes
    per: ['prefix(client_ip, 32, 64)']
    limit: {<<: *level, charge: signal.name in lists.proof_address_violations}
    max_keys: 50_000

  - <<: *proof
    id: proof-network
    description: The token lacks the proof of work that its network owes
    per: ['prefix(client_ip, 24, 64)']
    limit: {<<: *level, charge: signal.name in lists.proof_network_violations}
    max_keys: 10_000
