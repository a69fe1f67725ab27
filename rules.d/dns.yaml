# DNS tunnels. A tunnel must put new data in the names that it asks for, so these
# rules count the bytes of names that a VM has not asked for lately. Looking up a
# known name again costs nothing. Nor does a name that no sender's server sees: one
# in dns_zones.yaml, or below a search domain of the host.
#
# No limit stops a secret that fits in one or two queries. Only an allow-list does.
version: 1

lists:
  # Domains that no rule here counts, with all that is below them. Add one only if
  # its queries cannot reach a server that someone else controls.
  dns_trusted:
    - cluster.local
    - localhost
    - ${WEIR_DNS_TRUSTED:-}

rules:
  - id: dns-tunnel
    description: Too much new data in the names under one domain
    event: dns.query
    match: &untrusted 'dns.search == "" && !under(dns.qname, lists.dns_zones) && !under(dns.qname, lists.dns_trusted)'
    per: [vm, dns.domain]
    limit:
      distinct: ${WEIR_DNS_DOMAIN_BYTES:-1024}
      of: dns.subdomain
      weight: size(dns.subdomain)
      window: 10m
    lock: 10m
    action: block
    severity: high
    tags: [dns, exfiltration]

  # A tunnel that keeps changing its domain never fills the limit above. This rule
  # has no lock, because that would cut the VM off from the names it already uses.
  - id: dns-tunnel-spread
    description: Too much new data in names across all domains
    event: dns.query
    match: *untrusted
    limit:
      - name: fast
        distinct: ${WEIR_DNS_VM_BYTES:-4096}
        of: dns.qname
        weight: size(dns.subdomain)
        window: 1m
      # Most ordinary names fit in 24 bytes. Counting only the excess leaves room
      # for a longer window, and sees data in the domain itself.
      - name: long-names
        distinct: ${WEIR_DNS_VM_EXCESS_BYTES:-3000}
        of: dns.qname
        weight: size(dns.qname) - 24
        when: size(dns.qname) > 24
        window: 10m
      # Most ordinary subdomains are under 8 bytes (www, api, cdn). Leaving them out
      # shows a slower tunnel whose names are too short for the limit above.
      - name: long-subdomains
        distinct: ${WEIR_DNS_VM_SUBDOMAIN_BYTES:-4800}
        of: dns.qname
        weight: size(dns.subdomain)
        when: size(dns.subdomain) >= 8
        window: 10m
    action: block
    severity: high
    tags: [dns, exfiltration]

  # Advertising frames under one domain can reach 20 kB of names a day, so this
  # only records.
  - id: dns-tunnel-slow
    description: A steady trickle of new names under one domain
    event: dns.query
    match: *untrusted
    per: [vm, dns.domain]
    limit:
      distinct: ${WEIR_DNS_DOMAIN_BYTES_PER_DAY:-32768}
      of: dns.subdomain
      weight: size(dns.subdomain)
      window: 1d
    action: detect
    cooldown: 1h
    tags: [dns, exfiltration]
