# Zones whose queries reach no server of a sender's, so the DNS rules count nothing
# below them. Each group gives its reason.
#
# A zone does not belong here if a customer can delegate a name in it or learn of its
# queries. That leaves out dynamic DNS, hosted name servers (awsdns, azure-dns), traffic
# steering (trafficmanager.net, akadns.net), cdn.cloudflare.net, clusters' own zones
# (openshiftapps.com, aroapp.io) and public reverse zones.
version: 1

lists:
  dns_zones: [
    # Reserved for local use, or withheld from the root zone: no one can register below them.
    local, localdomain, internal, invalid, home.arpa, corp, home,

    # Private networks' names, answered by the cloud's resolver inside the network.
    internal.cloudapp.net, internal.chinacloudapp.cn, reddog.microsoft.com, oraclevcn.com,

    # Reverse zones of private, loopback and link-local ranges, which are delegated to no address holder.
    10.in-addr.arpa, 127.in-addr.arpa, 168.192.in-addr.arpa, 254.169.in-addr.arpa, 16.172.in-addr.arpa,
    17.172.in-addr.arpa, 18.172.in-addr.arpa, 19.172.in-addr.arpa, 20.172.in-addr.arpa, 21.172.in-addr.arpa,
    22.172.in-addr.arpa, 23.172.in-addr.arpa, 24.172.in-addr.arpa, 25.172.in-addr.arpa, 26.172.in-addr.arpa,
    27.172.in-addr.arpa, 28.172.in-addr.arpa, 29.172.in-addr.arpa, 30.172.in-addr.arpa, 31.172.in-addr.arpa,
    c.f.ip6.arpa, d.f.ip6.arpa, 8.e.f.ip6.arpa, 9.e.f.ip6.arpa, a.e.f.ip6.arpa, b.e.f.ip6.arpa,

    # Reverse zones of the shared range 100.64.0.0/10, likewise.
    64.100.in-addr.arpa, 65.100.in-addr.arpa, 66.100.in-addr.arpa, 67.100.in-addr.arpa, 68.100.in-addr.arpa,
    69.100.in-addr.arpa, 70.100.in-addr.arpa, 71.100.in-addr.arpa, 72.100.in-addr.arpa, 73.100.in-addr.arpa,
    74.100.in-addr.arpa, 75.100.in-addr.arpa, 76.100.in-addr.arpa, 77.100.in-addr.arpa, 78.100.in-addr.arpa,
    79.100.in-addr.arpa, 80.100.in-addr.arpa, 81.100.in-addr.arpa, 82.100.in-addr.arpa, 83.100.in-addr.arpa,
    84.100.in-addr.arpa, 85.100.in-addr.arpa, 86.100.in-addr.arpa, 87.100.in-addr.arpa, 88.100.in-addr.arpa,
    89.100.in-addr.arpa, 90.100.in-addr.arpa, 91.100.in-addr.arpa, 92.100.in-addr.arpa, 93.100.in-addr.arpa,
    94.100.in-addr.arpa, 95.100.in-addr.arpa, 96.100.in-addr.arpa, 97.100.in-addr.arpa, 98.100.in-addr.arpa,
    99.100.in-addr.arpa, 100.100.in-addr.arpa, 101.100.in-addr.arpa, 102.100.in-addr.arpa, 103.100.in-addr.arpa,
    104.100.in-addr.arpa, 105.100.in-addr.arpa, 106.100.in-addr.arpa, 107.100.in-addr.arpa, 108.100.in-addr.arpa,
    109.100.in-addr.arpa, 110.100.in-addr.arpa, 111.100.in-addr.arpa, 112.100.in-addr.arpa, 113.100.in-addr.arpa,
    114.100.in-addr.arpa, 115.100.in-addr.arpa, 116.100.in-addr.arpa, 117.100.in-addr.arpa, 118.100.in-addr.arpa,
    119.100.in-addr.arpa, 120.100.in-addr.arpa, 121.100.in-addr.arpa, 122.100.in-addr.arpa, 123.100.in-addr.arpa,
    124.100.in-addr.arpa, 125.100.in-addr.arpa, 126.100.in-addr.arpa, 127.100.in-addr.arpa,

    # AWS writes every service, regional, bucket and CDN record. Route 53 hosts customers' zones elsewhere.
    amazonaws.com, amazonaws.com.cn, amazonaws.eu, api.aws, on.aws, ecr.aws, aws.amazon.com,
    api.amazonwebservices.com.cn, cloudfront.net, cloudfront.cn, awsstatic.com, awsapps.com, awsapprunner.com,
    awsglobalaccelerator.com, amazoncognito.com, amplifyapp.com, elasticbeanstalk.com, sagemaker.aws,

    # Google answers for its APIs, storage, registries and hosted apps. Cloud DNS zones are elsewhere.
    googleapis.com, googleusercontent.com, gstatic.com, gcr.io, pkg.dev, run.app, appspot.com, cloudfunctions.net,
    firebaseio.com, firebasedatabase.app, firebaseapp.com, web.app, gke.goog, googlesource.com,

    # Azure makes one record for each resource. A customer picks its label and cannot delegate it.
    core.windows.net, database.windows.net, servicebus.windows.net, cache.windows.net, search.windows.net,
    kusto.windows.net, storage.azure.net, vault.azure.net, management.azure.com, documents.azure.com,
    cosmos.azure.com, database.azure.com, openai.azure.com, cognitiveservices.azure.com, services.ai.azure.com,
    api.cognitive.microsoft.com, monitor.azure.com, applicationinsights.azure.com, opinsights.azure.com,
    dev.azure.com, azurecr.io, azurecr.cn, azmk8s.io, azconfig.io, azurewebsites.net, azurestaticapps.net,
    azurecontainerapps.io, azureedge.net, azurefd.net, azure-api.net, azure-devices.net, azuredatabricks.net,
    azuresynapse.net, azureml.ms, eventgrid.azure.net, core.usgovcloudapi.net, core.chinacloudapi.cn,

    # Cloudflare's storage and hosting names, which lie in its own zones and not in a customer's.
    r2.cloudflarestorage.com, r2.dev, workers.dev, pages.dev, cloudflarestream.com,

    # Fastly's and Akamai's edge names. Customers get HTTP logs for them, and no DNS logs.
    fastly.net, fastlylb.net, fastlystorage.app, edgecompute.app, akamai.net, akamaiedge.net, akamaihd.net,
    akamaized.net, edgekey.net, edgesuite.net,

    # Other CDNs' edge names, likewise.
    b-cdn.net, cdn77.org, kxcdn.com, jsdelivr.net, unpkg.com,

    # Oracle's, Alibaba's, IBM's, Tencent's and Huawei's API, storage and registry names, written by the provider
    # alone.
    oraclecloud.com, oci.customer-oci.com, ocir.io, aliyuncs.com, alicdn.com, cloud.ibm.com,
    cloud-object-storage.appdomain.cloud, databases.appdomain.cloud, codeengine.appdomain.cloud, icr.io,
    myqcloud.com, tencentcloudapi.com, myhuaweicloud.com,

    # Object stores and managed services, where a customer names a bucket or an app and holds no zone.
    digitaloceanspaces.com, ondigitalocean.com, ondigitalocean.app, digitalocean.com, backblazeb2.com,
    your-objectstorage.com, your-storagebox.de, api.hetzner.cloud, linodeobjects.com, vultrobjects.com,
    wasabisys.com, scw.cloud, io.cloud.ovh.net, storjshare.io, storage.yandexcloud.net, exo.io, storage.tigris.dev,

    # Code hosts answer for all their pages and downloads themselves.
    github.com, githubusercontent.com, githubassets.com, github.io, github.dev, ghcr.io, gitlab.com, gitlab.io,
    bitbucket.org,

    # Container, package and model registries. Publishers get paths or wildcard names, and no DNS records.
    docker.io, docker.com, quay.io, registry.k8s.io, mcr.microsoft.com, nvcr.io, jfrog.io, npmjs.org, yarnpkg.com,
    pypi.org, pythonhosted.org, crates.io, rubygems.org, golang.org, maven.org, nuget.org, packagist.org,
    anaconda.org, huggingface.co, hf.co,
    ]
