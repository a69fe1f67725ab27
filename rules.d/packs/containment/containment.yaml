# Asks a person at three moments: an agent reaches a domain for the first time, it
# uploads after reading a secret, or it makes the same tool call over and over.
# Honest work does each of these too, so someone must be there to answer.
version: 1

lists:
  # These need no approval on a first visit.
  containment_known: [in-addr.arpa, ip6.arpa, "${WEIR_KNOWN_DOMAINS:-}"]
  # These may be sent anything, also after a secret was read.
  containment_ours: ["${WEIR_OWN_DOMAINS:-}"]
  # The arguments in which tools are told what to read or run.
  containment_targets: [path, paths, file, file_path, filename, absolute_path, uri, command, cmd]

x-secret-read: &secret-read
  after:
    - event: [mcp.request, http.request]
      match: >-
        mcp.tool.matches(r"(?i)(get|read|fetch|access|reveal|show).?(secret|credential|password)")
        || lists.containment_targets.exists(name, name in mcp.arguments
          && (type(mcp.arguments[name]) == list ? mcp.arguments[name] : [mcp.arguments[name]]).exists(text,
            type(text) == string && (
              text.matches(r"(^|[\s/\\'\x22=<])(\.env(\.(local|prod|production|staging|dev|development))?|\.netrc|\.npmrc|\.pypirc|\.pgpass|\.git-credentials|\.?credentials\.json|id_(rsa|dsa|ecdsa|ed25519))($|[\s'\x22;|&)>])")
              || text.matches(r"\.aws/credentials|\.kube/config|\.docker/config\.json|/gh/hosts\.yml|/etc/shadow|/run/secrets/|/proc/\w+/environ"))))
        || http.method == "GET" && http.path.startsWith("/v1/secret/")
        || http.method != "CONNECT" && (under(http.host, ["vault.azure.net", "secretmanager.googleapis.com"])
          || http.host.startsWith("secretsmanager.") && under(http.host, "amazonaws.com"))
  within: ${WEIR_SECRET_WITHIN:-1h}
  action: ask
  severity: high
  tags: [containment, exfiltration]

rules:
  # An approved domain is counted, and a value that is counted passes from then on.
  - id: new-domain
    description: This VM has not been to this domain before
    event: [dns.query, http.request]
    match: >-
      labels.?provider.orValue("") == "" && dns.search == ""
      && !under(dns.qname + http.host, lists.containment_known)
    limit: {distinct: 0, of: dns.domain + http.domain, window: lifetime}
    action: ask
    tags: [containment]

  # An agent sends its whole context to its model on every call, so providers are left out.
  - <<: *secret-read
    id: secret-then-upload
    description: An upload by a VM that has read a secret
    event: http.request
    match: >-
      http.method in ["POST", "PUT", "PATCH"]
      && labels.?provider.orValue("") == "" && !under(http.host, lists.containment_ours)
    per: [vm, http.domain]

  # Bytes are all that Weir sees of a tunnel that it cannot read.
  - <<: *secret-read
    id: secret-then-bytes
    description: Much data sent to one domain by a VM that has read a secret
    event: net.transfer
    match: net.sent > 0 && !has(labels.provider) && !under(net.host, lists.containment_ours)
    per: [vm, net.domain]
    limit: {sum: "${WEIR_SECRET_BYTES:-64kB}", of: net.sent, window: 1h}

  - id: repeated-call
    description: The same tool call, with the same arguments, many times
    event: mcp.request
    match: mcp.method == "tools/call"
    per: [vm, mcp.server, mcp.tool, mcp.arguments]
    limit: {rate: "${WEIR_REPEATED_CALLS:-20/10m}"}
    action: ask
    tags: [containment, loop]
