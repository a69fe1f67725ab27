version: 1
rules:
  - id: weir-sign-in
    description: The fifth failed sign-in to Weir's own API locks the address out
    event: signal
    corps: [weir]
    # No host can claim this origin: a subject's token has no dot.
    match: origin == "weir.api"
    # Sign-ins and bearer tokens count apart, so that a scraper with an old token
    # does not keep the operator out of the console.
    per: ['prefix(client_ip, 32, 64)', signal.name]
    # A failure counts even when another rule refuses its signal.
    limit: {count: 4, window: 5m, charge: signal.value > 0.0, counts: attempts, saturate: true}
    lock: 5m
    max_keys: 10_000
    on_full: evict_oldest
    action: block
    severity: high
