# Bulk data. Pushing an image or a data set is ordinary work, so this only records.
# To cap uploads, copy it with a lower figure and action: ask or block.
version: 1

rules:
  - id: large-upload
    description: A very large upload to one domain
    event: net.transfer
    # An agent sends its whole context to its model on every call. The list is in bypass.yaml.
    match: net.sent > 0 && !has(labels.provider) && !under(net.host, lists.model_hosts)
    per: [vm, net.domain]
    limit: {sum: "${WEIR_UPLOAD_BYTES_PER_HOUR:-1GB}", of: net.sent, window: 1h}
    action: detect
    severity: medium
    cooldown: 10m
    tags: [net, exfiltration]
