"""A consumer that is to be killed. Usage: consumer.py JOURNAL SECRET URL...

It pulls from the webhook at any of the URLs, and answers in every way that there is.
Each thing that it holds, lets go of or acknowledges is a line of JSON in the journal.
"""

import http.client
import json
import os
import random
import sys
import time
import urllib.error
import urllib.request

journal = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def note(what, receipt, **details):
    entry = {"what": what, "receipt": receipt, "at": time.time_ns() // 1000, **details}
    os.write(journal, b"\n" + json.dumps(entry).encode())  # A line that a kill cuts short spoils no other.


def call(action, **body):
    url = random.choice(sys.argv[3:]) + action
    request = urllib.request.Request(url, json.dumps(body).encode(), {"Authorization": "Bearer " + sys.argv[2]})
    with opener.open(request, timeout=30) as answer:
        return json.load(answer)


def handle(receipt):
    time.sleep(random.random() / 50)
    action = random.choices(["ack", "nack", "release", "extend"], [14, 2, 2, 2])[0]
    if action == "extend":
        answer = call(action, receipts=[receipt], lease="2s")
        if not answer["stale"]:
            note("extended", receipt, ends=answer["lease_ends"])
        action = "ack"
    note(action, receipt)
    if not call(action, receipts=[receipt])["stale"] and action == "ack":
        note("acknowledged", receipt)


while True:
    try:
        page = call("pull", max=random.randint(1, 8), wait="2s", lease="1s")
        for item in page["items"]:
            note("pulled", item["receipt"], id=item["id"], subject=item["body"]["data"]["message"]["subject"], ends=page["lease_ends"])
        for item in page["items"]:
            handle(item["receipt"])
    except urllib.error.HTTPError as error:
        if error.code != 503:
            note("refused", "", subject=error.read().decode())
        time.sleep(0.02)
    except (OSError, http.client.HTTPException):
        time.sleep(0.02)
