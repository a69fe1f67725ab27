version: 1
x-dear: &dear {call: "c{i}", input_tokens: 1000, max_output_tokens: 1000, cost_usd: 25}
x-large: &large {call: "c{i}", input_tokens: 9_000_000, max_output_tokens: 1_000_000, cost_usd: 0}

tests:
  - name: a busy coding agent works for eight hours
    steps:
      - event:
          - type: model.request
            model: {call: "c{i}", input_tokens: 150_000, max_output_tokens: 64_000, cost_usd: 1.41}
          - type: model.usage
            model: {call: "c{i}", input_tokens: 150_000, cache_read_tokens: 147_000, output_tokens: 1000, cost_usd: 0.07}
        repeat: 2880
        every: 10s
        expect: allow

  - name: a VM is warned at half its money and refused at all of it
    steps:
      - event:
          - {type: model.request, model: *dear}
          - {type: model.usage, model: {call: "c{i}", cost_usd: 25}}
        repeat: 5
        every: 1m
        expect: {verdict: allow, match: {rule: cost-vm, warn_at: 50%}}
      - event: {type: model.request, model: {<<: *dear, call: "d{i}"}}
        repeat: 6
        expect: {allowed: 5, match: {rule: cost-vm, current: $250, held: $125}}
      - {event: {type: model.request, vm: other, model: *dear}, expect: allow}

  - name: many VMs use up their profile's money until midnight
    steps:
      - event: {type: model.request, vm: "vm-{i}", model: *dear}
        repeat: 101
        expect: {allowed: 100, match: {rule: cost-profile, max: $2500}}
      - {event: {type: model.request, profile: other, model: *dear}, expect: allow}
      - {wait: 14h, event: {type: model.request, vm: next-day, model: *dear}, expect: allow}

  - name: many profiles use up their corp's money
    steps:
      - event: {type: model.request, vm: "vm-{i}", profile: "p{i%100}", model: *dear}
        repeat: 2001
        expect: {allowed: 2000, match: {rule: cost-corp, max: $50_000}}
      - {event: {type: model.request, corp: other, model: *dear}, expect: allow}

  - name: a free model is bounded by a VM's tokens
    steps:
      - event: {type: model.request, model: *large}
        repeat: 6
        expect: {allowed: 5, match: {rule: tokens-vm, max: 50e6}}

  - name: a free model is bounded by a profile's tokens
    steps:
      - event: {type: model.request, vm: "vm-{i}", model: *large}
        repeat: 51
        expect: {allowed: 50, match: {rule: tokens-profile, max: 500e6}}

  - name: a free model is bounded by the corp's tokens
    steps:
      - event: {type: model.request, vm: "vm-{i}", profile: "p{i}", model: *large}
        repeat: 201
        expect: {allowed: 200, match: {rule: tokens-corp, max: 2e9}}
