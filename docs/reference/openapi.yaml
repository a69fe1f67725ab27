openapi: 3.1.0
info:
  title: Weir
  version: "1"
  description: |
    The API of `weir serve`. Any route answers 403 to a cross-site request or a foreign Host header.
    Routes tagged `console` serve the pages of the same binary, and may change with it.
  license: {name: Apache-2.0, identifier: Apache-2.0}
servers:
  - url: http://127.0.0.1:4780
security:
  - token: []
  - session: []
tags:
  - {name: api, description: For programs}
  - {name: console, description: For the web console}

paths:
  /v1/decide:
    post:
      tags: [api]
      summary: Decide one event, or an array of them in order
      parameters:
        - {name: corp, in: query, description: The only corp that the events may be in, schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - $ref: "#/components/schemas/Event"
                - {type: array, items: {$ref: "#/components/schemas/Event"}}
      responses:
        "200":
          description: Whatever the verdict. An invalid event gets a block with an error
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Decision"
                  - {type: array, items: {$ref: "#/components/schemas/Decision"}}
        "400": {$ref: "#/components/responses/Unread"}
        "413": {$ref: "#/components/responses/Unread"}
        "503": {$ref: "#/components/responses/Unread"}
        default: {$ref: "#/components/responses/Error"}
  /v1/counters:
    get:
      tags: [api]
      summary: List live counters, fullest first
      parameters:
        - $ref: "#/components/parameters/corp"
        - $ref: "#/components/parameters/profile"
        - $ref: "#/components/parameters/vm"
        - $ref: "#/components/parameters/rule"
        - {name: limit, in: query, description: 0 lists all, schema: {type: integer, minimum: 0, default: 100}}
      responses:
        "200": {$ref: "#/components/responses/Counters"}
        default: {$ref: "#/components/responses/Error"}
  /v1/asks:
    get:
      tags: [api]
      summary: List pending asks, oldest first
      parameters:
        - $ref: "#/components/parameters/corp"
        - $ref: "#/components/parameters/profile"
        - $ref: "#/components/parameters/vm"
        - {name: after, in: query, description: The next of the page before, schema: {type: string}}
      responses:
        "200":
          description: A page of asks
          content:
            application/json:
              schema:
                type: object
                required: [asks]
                properties:
                  asks: {type: array, items: {$ref: "#/components/schemas/Ask"}}
                  next: {type: string}
                  warnings: {type: array, items: {type: string}, description: What was ignored of the query}
        default: {$ref: "#/components/responses/Error"}
  /v1/asks/{id}/approve:
    post:
      tags: [api]
      summary: Approve an ask
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                by: {type: string, maxLength: 256, default: api}
                for: {type: string, description: Also waive the rules for their keys this long, examples: [10m]}
      responses:
        "200": {$ref: "#/components/responses/Answered"}
        "404": {$ref: "#/components/responses/Error", description: There is no such ask}
        "409": {$ref: "#/components/responses/Error", description: It has been answered}
        "503": {$ref: "#/components/responses/Error", description: The ledger cannot record the approval}
        default: {$ref: "#/components/responses/Error"}
  /v1/asks/{id}/deny:
    post:
      tags: [api]
      summary: Deny an ask
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                by: {type: string, maxLength: 256, default: api}
      responses:
        "200": {$ref: "#/components/responses/Answered"}
        "404": {$ref: "#/components/responses/Error", description: There is no such ask}
        "409": {$ref: "#/components/responses/Error", description: It has been answered}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      tags: [api]
      summary: Say whether each part works
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Health", description: The ledger or the bus is failing}
  /metrics:
    get:
      tags: [api]
      summary: Give Prometheus metrics
      responses:
        "200": {description: The Prometheus text format, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}

  /sign-in:
    get:
      tags: [console]
      summary: Give the sign-in page
      security: []
      responses:
        "200": {description: The page, content: {text/html: {}}}
    post:
      tags: [console]
      summary: Start a session
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - {type: object, required: [token], properties: {token: {type: string}}}
                - {type: object, required: [code], properties: {code: {type: string, description: From the link that serve prints}}}
      responses:
        "204": {description: The session's cookie is set}
        "429": {$ref: "#/components/responses/Error", description: The address is locked out for Retry-After seconds}
        default: {$ref: "#/components/responses/Error"}
  /sign-out:
    post:
      tags: [console]
      summary: End the session
      responses:
        "204": {description: The session has ended}
        default: {$ref: "#/components/responses/Error"}
  /:
    get:
      tags: [console]
      summary: Give the console
      responses:
        "200": {description: The page, content: {text/html: {}}}
        "401": {description: A browser gets the sign-in page, content: {text/html: {}, application/json: {}}}
  /assets/{name}:
    get:
      tags: [console]
      summary: Give a file of the console
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: The file, content: {text/javascript: {}, text/css: {}, image/svg+xml: {}}}
        default: {$ref: "#/components/responses/Error"}
  /console/status:
    get:
      tags: [console]
      summary: Give the headline figures
      responses:
        "200":
          description: The latest sample, which is taken every second
          content:
            application/json:
              schema:
                type: object
                required: [time, started, health, totals, asks, holds, keys, locked]
                properties:
                  time: {type: string, format: date-time}
                  started: {type: string, format: date-time}
                  health: {$ref: "#/components/schemas/Health"}
                  totals: {$ref: "#/components/schemas/Tally"}
                  asks: {type: integer, description: Pending asks}
                  holds: {type: integer}
                  keys: {type: integer}
                  locked: {type: integer}
        default: {$ref: "#/components/responses/Error"}
  /console/series:
    get:
      tags: [console]
      summary: Give decisions and spend over time
      parameters:
        - {name: span, in: query, schema: {enum: [5m, 1h, 24h], default: 5m}}
      responses:
        "200":
          description: Buckets, oldest first. The last is still filling
          content:
            application/json:
              schema:
                type: object
                required: [end, step_seconds, buckets]
                properties:
                  end: {type: string, format: date-time}
                  step_seconds: {type: integer}
                  buckets: {type: array, items: {$ref: "#/components/schemas/Tally"}}
        default: {$ref: "#/components/responses/Error"}
  /console/counters:
    get:
      tags: [console]
      summary: List the 100 fullest counters, from a shared scan
      parameters:
        - $ref: "#/components/parameters/corp"
        - $ref: "#/components/parameters/profile"
        - $ref: "#/components/parameters/vm"
        - $ref: "#/components/parameters/rule"
      responses:
        "200": {$ref: "#/components/responses/Counters"}
        default: {$ref: "#/components/responses/Error"}
  /console/counters/grant:
    post:
      tags: [console]
      summary: Top up one counter
      requestBody: {$ref: "#/components/requestBodies/Change"}
      responses:
        "200": {$ref: "#/components/responses/Changed"}
        "404": {$ref: "#/components/responses/Error", description: No live counter goes by these names}
        "409": {$ref: "#/components/responses/Error", description: Several do}
        "503": {$ref: "#/components/responses/Error", description: The ledger cannot record the change}
        default: {$ref: "#/components/responses/Error"}
  /console/counters/reset:
    post:
      tags: [console]
      summary: Give one counter its whole allowance back
      requestBody: {$ref: "#/components/requestBodies/Change"}
      responses:
        "200": {$ref: "#/components/responses/Changed"}
        "404": {$ref: "#/components/responses/Error", description: No live counter goes by these names}
        "409": {$ref: "#/components/responses/Error", description: Several do}
        "503": {$ref: "#/components/responses/Error", description: The ledger cannot record the change}
        default: {$ref: "#/components/responses/Error"}
  /console/detections:
    get:
      tags: [console]
      summary: List the 100 newest detections in memory
      parameters:
        - $ref: "#/components/parameters/corp"
        - $ref: "#/components/parameters/profile"
        - $ref: "#/components/parameters/vm"
        - $ref: "#/components/parameters/rule"
        - {name: after, in: query, description: Only those with a higher seq, schema: {type: integer, minimum: 0}}
      responses:
        "200": {$ref: "#/components/responses/Detections"}
        default: {$ref: "#/components/responses/Error"}
  /console/history:
    get:
      tags: [console]
      summary: List the newest detections in the ledger
      parameters:
        - $ref: "#/components/parameters/corp"
        - $ref: "#/components/parameters/profile"
        - $ref: "#/components/parameters/vm"
        - $ref: "#/components/parameters/rule"
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 2000, default: 100}}
      responses:
        "200": {$ref: "#/components/responses/Detections"}
        "503": {$ref: "#/components/responses/Error", description: The ledger cannot be read}
        default: {$ref: "#/components/responses/Error"}
  /console/rules:
    get:
      tags: [console]
      summary: List the rules in force, with their figures
      responses:
        "200":
          description: The rules, in the order of their files
          content:
            application/json:
              schema:
                type: object
                required: [revision, rules]
                properties:
                  revision: {type: string}
                  rules: {type: array, items: {$ref: "#/components/schemas/Rule"}}
        default: {$ref: "#/components/responses/Error"}
  /console/vms:
    get:
      tags: [console]
      summary: List the 100 VMs that were last seen, newest first
      parameters:
        - {name: search, in: query, description: A part of the name in any letter case, schema: {type: string}}
      responses:
        "200":
          description: The VMs, from memory
          content:
            application/json:
              schema:
                type: object
                required: [vms, total, missed]
                properties:
                  vms: {type: array, items: {$ref: "#/components/schemas/VM"}}
                  total: {type: integer, description: "How many passed the search, listed or not"}
                  missed: {type: integer, description: Events of VMs that there was no room to follow}
        default: {$ref: "#/components/responses/Error"}
  /console/vm:
    get:
      tags: [console]
      summary: Give what one VM did, and its budgets
      parameters:
        - {name: vm, in: query, required: true, schema: {type: string}}
        - {name: corp, in: query, schema: {type: string, default: default}}
      responses:
        "200":
          description: The VM, from memory. There is no activity for one that is not followed
          content:
            application/json:
              schema:
                type: object
                required: [budgets]
                properties:
                  activity: {$ref: "#/components/schemas/Activity"}
                  budgets: {type: array, items: {$ref: "#/components/schemas/Counter"}, description: "Counters of cost: its own, then its profile's and its corp's"}
        default: {$ref: "#/components/responses/Error"}
  /console/spend:
    get:
      tags: [console]
      summary: Sum the ledger's model calls by day, model and VM
      parameters:
        - $ref: "#/components/parameters/corp"
        - $ref: "#/components/parameters/profile"
        - $ref: "#/components/parameters/vm"
        - {name: model, in: query, schema: {type: string}}
        - {name: days, in: query, description: Today is the last, schema: {type: integer, minimum: 1, maximum: 366, default: 28}}
        - {name: zone, in: query, schema: {type: string, default: UTC, examples: [Europe/Paris]}}
      responses:
        "200":
          description: Every day, oldest first, and the 100 dearest models and VMs with the others as one
          content:
            application/json:
              schema:
                type: object
                required: [time, total, days, models, vms]
                properties:
                  time: {type: string, format: date-time}
                  total: {$ref: "#/components/schemas/SpendSum"}
                  days: {type: array, items: {$ref: "#/components/schemas/SpendSum"}}
                  models: {type: array, items: {$ref: "#/components/schemas/SpendSum"}}
                  vms: {type: array, items: {$ref: "#/components/schemas/SpendSum"}}
        "503": {$ref: "#/components/responses/Error", description: The ledger cannot be read}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The operator token}
    session: {type: apiKey, in: cookie, name: weir_session4780, description: Its name ends in the port}

  parameters:
    corp: {name: corp, in: query, schema: {type: string}}
    profile: {name: profile, in: query, schema: {type: string}}
    vm: {name: vm, in: query, schema: {type: string}}
    rule: {name: rule, in: query, schema: {type: string}}
    id: {name: id, in: path, required: true, schema: {type: string}}

  requestBodies:
    Change:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [rule, corp]
            properties:
              rule: {type: string}
              name: {type: string, description: "The limit's name or, if it has none, its measure"}
              corp: {type: string}
              profile: {type: string}
              vm: {type: string}
              key: {$ref: "#/components/schemas/Strings"}
              amount: {type: string, description: A grant's top-up, examples: [$5, "100_000"]}

  responses:
    Changed:
      description: The change is in the ledger, as by console. A grant gives the counter and when the top-up ends
      content:
        application/json:
          schema:
            type: object
            required: [count]
            properties:
              count: {type: integer}
              counter: {$ref: "#/components/schemas/Counter"}
              until: {type: string, format: date-time}
    Error:
      description: 400 for a bad request, 401 without the token, and 429 for a wrong token after repeated failures
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: {type: string}}}
    Unread:
      description: The body could not be read, is over 8 MiB, or found too many requests waiting
      content: {application/json: {schema: {$ref: "#/components/schemas/Decision"}}}
    Answered:
      description: The ask with its answer
      content: {application/json: {schema: {$ref: "#/components/schemas/Ask"}}}
    Health:
      description: The state of each part
      content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
    Counters:
      description: Counters, fullest first
      content:
        application/json:
          schema:
            type: object
            required: [counters, total]
            properties:
              counters: {type: array, items: {$ref: "#/components/schemas/Counter"}}
              total: {type: integer, description: "How many passed the filters, listed or not"}
              time: {type: string, format: date-time, description: When a shared scan was made}
              warnings: {type: array, items: {type: string}, description: What was ignored of the query}
    Detections:
      description: Detections, oldest first
      content:
        application/json:
          schema:
            type: object
            required: [detections, truncated]
            properties:
              detections: {type: array, items: {$ref: "#/components/schemas/Detection"}}
              truncated: {type: boolean, description: Older ones were left out}
              through: {type: integer, description: "The seq of the newest in memory, to send as after"}

  schemas:
    Verdict: {enum: [allow, ask, block]}
    Action: {enum: [detect, ask, block]}
    Severity: {enum: [informational, low, medium, high, critical]}
    EventType: {enum: [dns.query, http.request, ws.message, mcp.request, model.request, model.usage, plugin.call, signal, vm.end, net.transfer]}
    Strings: {type: object, additionalProperties: {type: string}}
    Event:
      description: It carries the one body of its type. events.md gives the fields of each
      type: object
      required: [type]
      properties:
        type: {$ref: "#/components/schemas/EventType"}
        id: {type: string}
        time: {type: string, format: date-time}
        corp: {type: string}
        profile: {type: string}
        vm: {type: string}
        user: {type: string}
        client_ip: {type: string}
        credential: {type: string, description: "A reference, never the secret"}
        labels: {$ref: "#/components/schemas/Strings"}
        origin: {type: string}
        dns: {type: object}
        http: {type: object}
        net: {type: object}
        ws: {type: object}
        mcp: {type: object}
        model: {type: object}
        plugin: {type: object}
        signal: {type: object}
    Decision:
      type: object
      required: [verdict]
      properties:
        event: {type: string}
        verdict: {$ref: "#/components/schemas/Verdict"}
        reason: {type: string}
        retry_after_ms: {type: integer}
        needs_size: {type: boolean}
        needs_body: {type: boolean}
        in_flight: {type: boolean}
        ask: {type: string}
        max_output_tokens: {type: integer}
        max_tool_uses: {type: integer}
        unknown_model: {type: boolean}
        quota:
          type: object
          properties:
            rule: {type: string}
            limit: {type: number}
            remaining: {type: number}
            reset: {type: string, format: date-time}
        matches: {type: array, items: {$ref: "#/components/schemas/Match"}}
        levels:
          type: array
          items: {type: object, properties: {rule: {type: string}, limit: {type: string}, current: {type: number}}}
        response:
          type: object
          properties: {status: {type: integer}, body: {type: string}, headers: {$ref: "#/components/schemas/Strings"}}
        error: {type: string}
    Match:
      type: object
      required: [rule, action, severity, first]
      properties:
        rule: {type: string}
        action: {$ref: "#/components/schemas/Action"}
        severity: {$ref: "#/components/schemas/Severity"}
        key: {$ref: "#/components/schemas/Strings"}
        limit: {type: string}
        measure: {type: string}
        current: {type: number, description: "The use before this event, holds included"}
        held: {type: number}
        amount: {type: number}
        max: {type: number}
        window: {type: string}
        overflow: {type: boolean}
        warn_at: {type: number}
        after:
          type: array
          description: The event of each step of the rule's `after`
          items: {type: object, required: [event, time], properties: {event: {type: string}, time: {type: string, format: date-time}}}
        first: {type: boolean}
        locked: {type: boolean}
        shadow: {type: boolean}
        waived: {type: boolean}
        error: {type: string}
    Detection:
      $ref: "#/components/schemas/Match"
      required: [seq, time, corp, profile, vm, revision, verdict, reason, count, event_id, event]
      properties:
        seq: {type: integer}
        time: {type: string, format: date-time}
        corp: {type: string}
        profile: {type: string}
        vm: {type: string}
        revision: {type: string}
        tags: {type: array, items: {type: string}}
        verdict: {$ref: "#/components/schemas/Verdict"}
        reason: {type: string}
        count: {type: integer}
        event_id: {type: string}
        event: {$ref: "#/components/schemas/Event"}
    Counter:
      type: object
      required: [rule, corp, key, measure, current, spent, held, max]
      properties:
        rule: {type: string}
        limit: {type: string}
        corp: {type: string}
        profile: {type: string}
        vm: {type: string}
        key: {$ref: "#/components/schemas/Strings"}
        overflow: {type: boolean}
        measure: {type: string}
        window: {type: string}
        current: {type: number, description: Spent plus held}
        spent: {type: number}
        held: {type: number}
        max: {type: number, description: Includes granted}
        granted: {type: number}
        reset: {type: string, format: date-time}
        locked_until: {type: string, format: date-time}
    Ask:
      type: object
      required: [id, time, corp, profile, vm, status, rule, reason, event]
      properties:
        id: {type: string}
        time: {type: string, format: date-time}
        corp: {type: string}
        profile: {type: string}
        vm: {type: string}
        status: {enum: [pending, approved, denied]}
        rule: {type: string}
        rules: {type: array, items: {type: string}}
        reason: {type: string}
        count: {type: integer}
        expires: {type: string, format: date-time}
        by: {type: string}
        answered: {type: string, format: date-time}
        waived_until: {type: string, format: date-time}
        used: {type: string, format: date-time}
        event: {$ref: "#/components/schemas/Event"}
    Rule:
      type: object
      required: [id, events, action, severity, matches, errors, locks, locked, tables]
      properties:
        id: {type: string}
        description: {type: string}
        events: {type: array, items: {$ref: "#/components/schemas/EventType"}}
        action: {$ref: "#/components/schemas/Action"}
        severity: {$ref: "#/components/schemas/Severity"}
        shadow: {type: boolean}
        matches: {type: integer}
        errors: {type: integer}
        locks: {type: integer}
        locked: {type: integer}
        tables:
          type: object
          properties:
            keys: {type: integer}
            max_keys: {type: integer}
            expired: {type: integer}
            evicted: {type: integer}
            overflowed: {type: integer}
            refused: {type: integer}
    VM:
      type: object
      required: [corp, profile, vm, first, last, ended, events, sent, received, refused]
      properties:
        corp: {type: string}
        profile: {type: string}
        vm: {type: string}
        first: {type: string, format: date-time}
        last: {type: string, format: date-time}
        ended: {type: boolean}
        events: {type: integer}
        sent: {type: integer}
        received: {type: integer}
        refused: {type: integer, description: Matches of rules that blocked}
    Activity:
      $ref: "#/components/schemas/VM"
      required: [domains, tools, models, refusals, asks]
      properties:
        domains: {type: array, items: {$ref: "#/components/schemas/Use"}}
        tools: {type: array, items: {$ref: "#/components/schemas/Use"}}
        models: {type: array, items: {$ref: "#/components/schemas/Use"}}
        refusals:
          type: array
          items:
            type: object
            required: [rule, count, time, subject, reason]
            properties: {rule: {type: string}, count: {type: integer}, time: {type: string, format: date-time}, subject: {type: string}, reason: {type: string}}
        asks:
          type: array
          items:
            type: object
            required: [id, time, rule, subject, status]
            properties: {id: {type: string}, time: {type: string, format: date-time}, rule: {type: string}, subject: {type: string}, status: {enum: [pending, approved, denied]}, by: {type: string}}
    Use:
      description: What a VM tried with one domain, tool or model, whatever the verdicts
      type: object
      required: [name, lookups, requests, sent, received, last]
      properties:
        of: {type: string, description: A tool's server or a model's provider}
        name: {type: string}
        others: {type: boolean, description: The sum of the names that found the list full}
        lookups: {type: integer}
        requests: {type: integer}
        sent: {type: integer}
        received: {type: integer}
        last: {type: string, format: date-time}
    SpendSum:
      type: object
      required: [calls, input_tokens, output_tokens, cost_usd, estimated_usd, held_usd]
      properties:
        day: {type: string, format: date}
        model: {type: string}
        corp: {type: string}
        vm: {type: string}
        others: {type: boolean, description: The sum of the groups that are not listed}
        calls: {type: integer}
        input_tokens: {type: integer}
        output_tokens: {type: integer}
        cost_usd: {type: number}
        estimated_usd: {type: number, description: The part of the cost that rests on estimates}
        held_usd: {type: number, description: Calls in flight. It is not in the cost}
        by_model: {type: array, items: {type: number}, description: A day's cost for each of the first five models}
    Tally:
      type: object
      required: [allow, ask, block, spent_usd]
      properties: {allow: {type: integer}, ask: {type: integer}, block: {type: integer}, spent_usd: {type: number}}
    Health:
      type: object
      required: [status, checks]
      properties:
        status: {enum: [ok, degraded, failing]}
        checks: {$ref: "#/components/schemas/Strings"}
