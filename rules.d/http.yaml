# HTTP bursts. A package install sends thousands of requests a minute to one
# registry, so these figures stop floods and scans, not busy clients.
version: 1

lists:
  # Clouds with an API host for each service and region. An inventory calls thousands.
  http_cloud_apis: [amazonaws.com, amazonaws.com.cn, api.aws, googleapis.com, core.windows.net, vault.azure.net,
    oraclecloud.com, aliyuncs.com, cloud.ibm.com, tencentcloudapi.com, myhuaweicloud.com]
  # Customers' own machines within those.
  http_cloud_machines: [compute.amazonaws.com, compute-1.amazonaws.com, compute.amazonaws.com.cn]

rules:
  - id: http-burst
    description: A flood of HTTP requests
    event: http.request
    limit:
      - name: one-host
        count: ${WEIR_HTTP_HOST_PER_MINUTE:-10_000}
        per: [vm, http.host]
        window: 1m
      - name: all-hosts
        count: ${WEIR_HTTP_VM_PER_MINUTE:-20_000}
        window: 1m
    action: block
    tags: [http, flood]

  # Installs and crawls read. Few honest clients write twenty times a second for
  # a whole minute.
  - id: http-write-burst
    description: A flood of HTTP requests that change something
    event: http.request
    match: http.method in ["POST", "PUT", "PATCH", "DELETE"]
    per: [vm, http.host]
    limit: {count: ${WEIR_HTTP_WRITES_PER_MINUTE:-1200}, window: 1m}
    action: block
    tags: [http, flood]

  # Hosts and ports that the VM already uses keep working once this trips.
  - id: http-scan
    description: Requests to too many different hosts or ports
    event: http.request
    limit:
      distinct: ${WEIR_HTTP_TARGETS_PER_MINUTE:-1000}
      of: http.host + ":" + string(http.port)
      when: http.port != 443 || !under(http.host, lists.http_cloud_apis) || under(http.host, lists.http_cloud_machines)
      window: 1m
    action: block
    severity: high
    tags: [http, discovery]
