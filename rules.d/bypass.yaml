# Ways around the other rules through the HTTP proxy: model calls that no budget
# sees, and DNS queries that no DNS rule sees.
#
# These lists name well-known services. Only an allow-list stops the rest.
version: 1

lists:
  # Each with all that is below it.
  model_hosts:
    - api.openai.com
    - api.anthropic.com
    - generativelanguage.googleapis.com
    - api.groq.com
    - api.deepseek.com
    - api.mistral.ai
    - openrouter.ai
    - codestral.mistral.ai
    - cloudcode-pa.googleapis.com
    - api.x.ai
    - api.cohere.com
    - api.cohere.ai
    - api.together.xyz
    - api.together.ai
    - api.fireworks.ai
    - api.perplexity.ai
    - api.cerebras.ai
    - openai.azure.com
    - services.ai.azure.com
    - models.ai.azure.com
    # The model adapter meters the rest only if --model-upstream names them.
    - inference.ai.azure.com
    - models.github.ai
    - api.sambanova.ai
    - api.deepinfra.com
    - api.replicate.com
    - api.moonshot.ai
    - api.moonshot.cn
    - api.z.ai
    - open.bigmodel.cn
    - dashscope.aliyuncs.com
    - dashscope-intl.aliyuncs.com
    - integrate.api.nvidia.com
    - router.huggingface.co
    - api-inference.huggingface.co
    - gateway.ai.cloudflare.com
    - ai-gateway.vercel.sh
    - ${WEIR_MODEL_HOSTS:-}
  # Providers that guests may reach outside every budget.
  model_hosts_unmetered:
    - ${WEIR_MODEL_HOSTS_UNMETERED:-}
  doh_hosts:
    - dns.google
    - dns.google.com
    - cloudflare-dns.com
    - dns.cloudflare.com
    - one.one.one.one
    - dns.quad9.net
    - dns9.quad9.net
    - dns10.quad9.net
    - dns11.quad9.net
    - dns12.quad9.net
    - doh.opendns.com
    - doh.familyshield.opendns.com
    - doh.umbrella.com
    - dns.adguard.com
    - adguard-dns.com
    - dns.nextdns.io
    - doh.cleanbrowsing.org
    - dns.mullvad.net
    - doh.mullvad.net
    - dns.controld.com
    - freedns.controld.com
    - doh.dns.sb
    - dns.alidns.com
    - doh.pub
    - ${WEIR_DOH_HOSTS:-}
  doh_addresses:
    - 1.1.1.0/24
    - 1.0.0.0/24
    - 2606:4700:4700::/48
    - 8.8.8.8
    - 8.8.4.4
    - 2001:4860:4860::/48
    - 9.9.9.0/24
    - 149.112.112.0/24
    - 2620:fe::/48
    - 208.67.222.0/24
    - 208.67.220.0/24
    - 94.140.14.0/23
    - 45.90.28.0/22
    - 185.228.168.0/23
    - 194.242.2.0/24
    - 76.76.2.0/24
    - 223.5.5.5
    - 223.6.6.6
    - ${WEIR_DOH_ADDRESSES:-}

rules:
  # The adapter sets labels.provider to the provider that it meters at this host,
  # or to nothing. A CONNECT that does not say it is intercepted counts as blind.
  - id: bypass-model
    description: This would reach a model provider outside every budget; use the model adapter, or --intercept
    event: http.request
    match: >-
      (http.method == "CONNECT"
        ? labels.?tunnel.orValue("") != "intercepted"
        : has(labels.provider) && labels.provider == "")
      && !under(http.host, lists.model_hosts_unmetered)
      && (labels.?provider.orValue("") != ""
        || under(http.host, lists.model_hosts)
        || http.host in ["chatgpt.com", "chat.openai.com"]
        || http.host.matches(r"^([a-z0-9-]+-)?aiplatform\.([a-z0-9.-]+\.)?googleapis\.com$")
        || http.host.matches(r"^bedrock-(mantle|(agent-)?runtime)(-fips)?\.[a-z0-9-]+\.(amazonaws\.com|api\.aws)$"))
    per: [vm, http.host]
    action: block
    severity: high
    tags: [http, bypass]

  # Port 853 is DNS over TLS.
  - id: bypass-dns
    description: DNS over HTTPS or TLS would go around the DNS rules
    event: http.request
    match: >-
      http.method == "CONNECT" && http.port == 853
      || under(http.host, lists.doh_hosts) || in_cidr(http.host, lists.doh_addresses)
      || labels.?media.orValue("") == "dns"
      || http.path.endsWith("/dns-query") && (http.method == "POST" || http.query.matches("(^|&)(dns|name)="))
    per: [vm, http.host]
    action: block
    severity: high
    tags: [http, dns, bypass]

  # With Encrypted Client Hello, the name that the proxy checks is only a cover.
  - id: bypass-ech
    description: A tunnel to a shared Encrypted Client Hello name could lead to any site behind it
    event: http.request
    match: >-
      http.method == "CONNECT" && labels.?tunnel.orValue("") != "intercepted"
      && under(http.host, "cloudflare-ech.com")
    action: block
    severity: high
    tags: [http, bypass]
