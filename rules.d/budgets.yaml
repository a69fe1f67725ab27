# Budgets for model calls: for each VM, each profile and the whole corp. A call is
# admitted only if its worst case fits all of them, and near the end of a budget its
# output cap is lowered to fit. The figures stop a runaway agent and leave a busy one
# alone; set your own through the environment.
version: 1

x-budget: &budget
  event: model.request
  action: block
  severity: high
  warn_at: [50%, 80%]
  cooldown: 1m
  tags: [budget]

# A coding agent reads its whole context from the cache on every call, at about a
# tenth of the price, so a cached token counts as a tenth. A hold counts all the
# input, because nobody knows yet how much of it is cached.
x-tokens: &tokens >-
  math.greatest(model.input_tokens - model.cache_read_tokens, 0)
  + model.cache_read_tokens / 10 + model.output_tokens

rules:
  - id: cost-vm
    <<: *budget
    description: One VM's spend in any 24 hours
    per: [vm]
    limit: {cost: ${WEIR_VM_USD_PER_DAY:-250}, window: 1d, lower_output: true}

  - id: cost-profile
    <<: *budget
    description: One profile's spend in a UTC day
    per: [profile]
    limit: {cost: ${WEIR_PROFILE_USD_PER_DAY:-2500}, calendar: day, lower_output: true}

  - id: cost-corp
    <<: *budget
    description: The corp's spend in a UTC month
    per: []
    limit: {cost: ${WEIR_CORP_USD_PER_MONTH:-50_000}, calendar: month, lower_output: true}

  # Tokens bound the models that cost little or nothing.
  - id: tokens-vm
    <<: *budget
    description: One VM's tokens in any hour
    per: [vm]
    limit: {tokens: ${WEIR_VM_TOKENS_PER_HOUR:-50_000_000}, of: *tokens, window: 1h, lower_output: true}

  - id: tokens-profile
    <<: *budget
    description: One profile's tokens in any hour
    per: [profile]
    limit: {tokens: ${WEIR_PROFILE_TOKENS_PER_HOUR:-500_000_000}, of: *tokens, window: 1h, lower_output: true}

  - id: tokens-corp
    <<: *budget
    description: The corp's tokens in any hour
    per: []
    limit: {tokens: ${WEIR_CORP_TOKENS_PER_HOUR:-2_000_000_000}, of: *tokens, window: 1h, lower_output: true}
