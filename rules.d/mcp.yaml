# Dangerous MCP tools, called again and again. One deletion or one command is
# ordinary work for a coding agent; a long run of them needs a person's approval,
# and an agent that keeps trying is locked out of these tools.
#
# Tools are known by a word in their names: delete_file, deleteFile and fs.delete
# all count. Add the names that your servers use.
version: 1

rules:
  - id: mcp-dangerous-ask
    description: Many destructive calls or commands in a short time
    event: mcp.request
    limit:
      - name: destructive
        when: &destructive >-
          mcp.tool.matches(r"(^|[^A-Za-z])(?i:delete|remove|rm|rmdir|unlink|drop|destroy|truncate|purge|wipe|terminate|kill|revoke)($|[^a-z])")
        count: ${WEIR_MCP_DESTRUCTIVE_ASK:-30}
        window: 5m
      - name: commands
        when: &commands >-
          mcp.tool.matches(r"(^|[^A-Za-z])(?i:shell|bash|sh|zsh|powershell|terminal|exec|execute|eval|spawn|run.?(command|cmd|code|script))($|[^a-z])")
        count: ${WEIR_MCP_COMMANDS_ASK:-120}
        window: 1m
    action: ask
    tags: [mcp]

  # A call that waits for approval is charged to no ordinary limit, so these count
  # attempts.
  - id: mcp-dangerous-block
    description: Destructive calls or commands that go on after approval was asked for
    event: mcp.request
    limit:
      - name: destructive
        when: *destructive
        count: ${WEIR_MCP_DESTRUCTIVE_BLOCK:-90}
        window: 5m
        counts: attempts
      - name: commands
        when: *commands
        count: ${WEIR_MCP_COMMANDS_BLOCK:-240}
        window: 1m
        counts: attempts
    lock: 10m
    action: block
    severity: high
    tags: [mcp]
