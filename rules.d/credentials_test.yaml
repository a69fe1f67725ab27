version: 1
x-broker: &broker {type: plugin.call, plugin: {name: broker, operation: resolve}}

tests:
  - name: steady use of a few credentials passes, as do other plugins
    steps:
      - {event: {<<: *broker, credential: "key-{i%5}"}, repeat: 1200, every: 500ms, expect: {matched: []}}
      - {event: {type: plugin.call, plugin: {name: clock, operation: now}}, repeat: 1000, expect: {matched: []}}

  - name: hammering one credential is refused, and another still works
    steps:
      - event: {<<: *broker, credential: github}
        repeat: 301
        every: 100ms
        expect: {allowed: 300, matched: credential-burst}
      - {event: {<<: *broker, credential: npm}, expect: allow}

  - name: a sweep locks that VM out of all credentials
    steps:
      - event: {<<: *broker, credential: "key-{i}"}
        repeat: 21
        every: 10s
        expect: {allowed: 20, match: {rule: credential-sweep, locked: true}}
      - {event: {<<: *broker, credential: key-1}, expect: block}
      - {event: {<<: *broker, credential: key-1, vm: other}, expect: allow}
