"""Python's own XML-RPC client, sending what has broken other servers. Arguments: URL ROOT CERTIFICATE KEY CREDENTIAL RSPEC."""
import json
import ssl
import sys
import xmlrpc.client

url, root, certificate, key, credential, rspec = sys.argv[1:]
context = ssl.create_default_context(cafile=root)
context.load_cert_chain(certificate, key)
am = xmlrpc.client.ServerProxy(url, context=context, allow_none=True)
with open(credential, "rb") as signed, open(rspec, encoding="utf-8") as request:
    value, request = xmlrpc.client.Binary(signed.read()), request.read()
creds = [
    {"geni_type": "geni_abac", "geni_version": "1", "geni_value": "<other/>"},
    {"geni_type": "geni_sfa", "geni_version": 3, "geni_value": value},
]
urn = "urn:publicid:IDN+south:lab+slice+demo"
version = {"geni_rspec_version": {"type": "geni", "version": 3}}
print(json.dumps({
    "version": am.GetVersion(),
    "allocate": am.Allocate(urn, creds, request, {"call_id": "", "unknown": None}),
    "provision": am.Provision([urn], creds, version),
    "renewals": [am.Renew([urn], creds, time, {}) for time in json.load(sys.stdin)],
    "delete": am.Delete([urn], creds),
}))
