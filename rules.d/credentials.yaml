# Abuse of a credential broker: a plugin that a VM calls to use a secret. Its
# calls are the plugin.call events that name a credential.
version: 1

rules:
  # Raise the figure if your broker is called for every request of an install.
  - id: credential-burst
    description: One credential is asked for too often
    event: plugin.call
    match: credential != ""
    per: [vm, credential]
    limit:
      - count: ${WEIR_CREDENTIAL_USES_PER_MINUTE:-300}
        when: plugin.name != "weir.secrets"
        window: 1m
      # Weir's own secrets are used by each request of an install.
      - name: own
        count: ${WEIR_CREDENTIAL_USES_PER_MINUTE:-10_000}
        when: plugin.name == "weir.secrets"
        window: 1m
    action: block
    tags: [credentials]

  # A task needs a handful of credentials. Going through many is a search.
  - id: credential-sweep
    description: Too many different credentials are asked for
    event: plugin.call
    match: credential != ""
    limit: {distinct: ${WEIR_CREDENTIALS_PER_VM:-20}, of: credential, window: 10m}
    lock: 10m
    action: block
    severity: critical
    tags: [credentials, discovery]
