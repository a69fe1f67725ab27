version: 1
x-delete: &delete {type: mcp.request, mcp: {server: fs, method: tools/call, tool: deleteFile, arguments: {path: "f{i}"}}}
x-shell: &shell {type: mcp.request, mcp: {server: os, method: tools/call, tool: Bash, arguments: {command: make test}}}
x-read: &read {type: mcp.request, mcp: {server: fs, method: tools/call, tool: read_file, arguments: {path: "f{i}"}}}

tests:
  - name: an hour of coding passes
    steps:
      - event:
          - *read
          - {type: mcp.request, mcp: {server: fs, method: tools/call, tool: write_file}}
          - {type: mcp.request, mcp: {server: web, method: tools/call, tool: select_dropdown}}
          - *shell
        repeat: 1800
        every: 2s
        expect: {matched: []}
      - {event: *delete, repeat: 20, every: 1s, expect: {matched: []}}

  - name: a run of deletions asks, then blocks, and leaves other tools alone
    steps:
      - {event: *delete, repeat: 30, every: 1s, expect: allow}
      - {event: *delete, repeat: 60, every: 1s, expect: {verdict: ask, unmatched: mcp-dangerous-block}}
      - event: *delete
        expect: {verdict: block, match: {rule: mcp-dangerous-block, limit: destructive, locked: true}}
      - {event: *read, expect: allow}
      - {wait: 6m, event: *delete, expect: block}
      - {wait: 5m, event: *delete, expect: allow}

  - name: a runaway loop of commands asks, then blocks
    steps:
      - {event: *shell, repeat: 120, every: 100ms, expect: allow}
      - {event: *shell, repeat: 120, every: 100ms, expect: ask}
      - event: *shell
        expect: {verdict: block, match: {rule: mcp-dangerous-block, limit: commands}}
