"""Drives imaphook with the contextio package. Prints what it saw, as JSON."""

import json
import sys

from contextio.lib.errors import RequestError
from contextio.lib.v2_0 import V2_0

base, key, secret, callback_url = sys.argv[1:]
account = V2_0(key, secret, url_base=base).get_accounts()[0]
seen = {"account": account.id}

hook = account.post_webhook(callback_url=callback_url, failure_notif_url=callback_url, filter_subject="/für März/i")
seen["listed"] = [other.filter_subject for other in account.get_webhooks()]
for step, active in (("paused", 0), ("resumed", 1)):
    hook.post(active=active)
    hook.get()
    seen[step] = hook.active
seen["deleted"] = hook.delete()
try:
    hook.get()
except RequestError as error:
    seen["afterwards"] = error.response.status_code

message = account.get_messages(sender="billing@example.org", limit=5)[0]
message.get(include_headers=True)
seen["subject"] = message.subject
seen["body"] = message.get_body(type="text/plain")[0]["content"]
seen["ids"] = message.get_headers()["Message-ID"]
seen["file"] = message.files[0].get_content()[:4]
contact = account.get_contacts(search="BILL", sort_by="count")[0]
contact.get()
seen["contact"] = [contact.email, contact.name, contact.count, contact.last_sent]
seen["exchanged"] = [contact.get_messages()[0].subject, contact.get_files()[0].file_name, len(contact.get_threads())]
api = V2_0(key, secret, url_base=base)
found = api.get_discovery(email="someone@gmail.com")
seen["discovery"] = [found.found, found.type, found.imap["server"], api.get_discovery(email="someone@shop.example").found]
made = api.post_connect_token(callback_url=callback_url, email="someone@gmail.com", first_name="Zoë", source_sync_flags=1)
account.post_connect_token(callback_url=callback_url)
token, owned = api.get_connect_tokens()
token.get()
seen["token"] = [token.token == made["token"], token.first_name, token.used, token.account, owned.account.id]
seen["withdrawn"] = [token.delete(), account.get_connect_tokens()[0].delete(), len(api.get_connect_tokens())]

sales = api.get_accounts(email="sales@example.com")[0].get_sources()[0]
made = sales.post_connect_token(callback_url=callback_url)
seen["renewal"] = [len(sales.get_connect_tokens()), sales.get_connect_token(made["token"]).email, sales.delete_connect_token(made["token"])["success"]]
json.dump(seen, sys.stdout)
