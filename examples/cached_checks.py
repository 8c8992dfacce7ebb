"""Checks access over gRPC, caches each allow, and evicts it when an event puts it in doubt.

It reads one subject from each line of its input, and prints the answer. docs/api.md shows how to run it.
"""

import argparse
import json
import math
import sys
import threading
import time
from collections import Counter
from urllib.parse import urlencode
from urllib.request import urlopen

import grpc
from consentd.v1.access_pb2 import DECISION_ALLOW, Reason
from consentd.v1.audit_service_pb2_grpc import AuditServiceStub
from consentd.v1.consent_service_pb2 import CheckAccessRequest, WatchEventsRequest
from consentd.v1.consent_service_pb2_grpc import ConsentServiceStub
from consentd.v1.report_pb2 import CachedUse, ReportAccessRequest


def to_seconds(timestamp):
    return timestamp.ToNanoseconds() / 1e9


class DecisionCache:
    def __init__(self, channel, url, client_id, client_secret, max_lag):
        self.consents, self.audit = ConsentServiceStub(channel), AuditServiceStub(channel)
        self.url, self.credentials = url, {"client_id": client_id, "client_secret": client_secret}
        self.max_lag = max_lag
        self.lock, self.reporting = threading.Lock(), threading.Lock()
        self.allows = {}
        self.evictions = 0
        self.unreported = Counter()
        self.clock_offset = 0  # From time.monotonic() to the ledger's clock.
        self.stream_time = -math.inf
        self.get_token()
        threading.Thread(target=self.keep_watching, daemon=True).start()

    def get_token(self):
        form = urlencode({"grant_type": "client_credentials", **self.credentials}).encode()
        with urlopen(f"{self.url}/oauth/token", form, timeout=5) as reply:
            self.metadata = [("authorization", f"Bearer {json.load(reply)['access_token']}")]

    def check(self, subject):
        """Returns the Access, and whether it came from the cache. Raises grpc.RpcError if there is no answer."""
        with self.lock:
            now = time.monotonic() + self.clock_offset
            # A stream that is silent or behind may be holding back a revocation.
            is_current = now - self.stream_time < self.max_lag
            access = self.allows.get(subject) if is_current else None
            if access and (not access.HasField("expire_time") or now < to_seconds(access.expire_time)):
                self.unreported[access.position, access.subject_id, int(now)] += 1
                return access, True
            evictions = self.evictions
        request = CheckAccessRequest(subject=subject, resource_type="individual")
        access = self.consents.CheckAccess(request, metadata=self.metadata, timeout=3).access
        with self.lock:
            # An event that arrived during the call may already have ended this allow.
            if access.decision == DECISION_ALLOW and is_current and evictions == self.evictions:
                self.allows[subject] = access
        return access, False

    def evict(self, subject_id=""):
        """Drops one subject's allows, or all of them for an event that names no subject."""
        with self.lock:
            self.evictions += 1
            self.allows = {key: one for key, one in self.allows.items() if subject_id and one.subject_id != subject_id}

    def watch(self):
        # Each stream starts with a new token and an empty cache. The deadline bounds the age of both.
        self.get_token()
        requested = time.monotonic()
        stream = self.consents.WatchEvents(WatchEventsRequest(), metadata=self.metadata, timeout=300)
        try:
            # This errs on the late side, so an allow ends early rather than late.
            self.clock_offset = to_seconds(next(stream).time) - requested
            self.stream_time = requested + self.clock_offset
            for message in stream:
                for event in message.events:
                    self.evict(event.subject_id)
                self.stream_time = to_seconds(message.time)
                self.report()
        finally:
            stream.cancel()
            self.stream_time = -math.inf
            self.evict()

    def keep_watching(self):
        while True:
            try:
                self.watch()
            except grpc.RpcError as error:
                print(f"the stream ended: {error.code().name}: {error.details()}", file=sys.stderr)
            except OSError as error:
                print(f"no token: {error}", file=sys.stderr)
            time.sleep(1)

    def report(self):
        """Puts the uses that were served from the cache on the ledger, where people see them."""
        with self.reporting:  # Two threads would send the same uses twice.
            while self.unreported:
                with self.lock:
                    batch = Counter(dict(self.unreported.most_common(1000)))
                uses = [
                    CachedUse(decision_position=position, subject_id=subject_id, count=n, first_time={"seconds": at})
                    for (position, subject_id, at), n in batch.items()
                ]
                self.audit.ReportAccess(ReportAccessRequest(uses=uses), metadata=self.metadata, timeout=3)
                with self.lock:
                    self.unreported -= batch


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("client_id")
    parser.add_argument("--secrets", default=".consentd/demo.json", help="a JSON file that maps client ids to secrets")
    parser.add_argument("--url", default="http://127.0.0.1:8080")
    parser.add_argument("--grpc", default="127.0.0.1:50051")
    parser.add_argument("--max-lag", type=float, default=15, help="seconds that the stream may be silent or behind")
    args = parser.parse_args()
    try:
        with open(args.secrets, encoding="utf-8") as file:
            secret = json.load(file)[args.client_id]
        # Between machines, use grpc.secure_channel and an https URL.
        cache = DecisionCache(grpc.insecure_channel(args.grpc), args.url, args.client_id, secret, args.max_lag)
    except KeyError:
        sys.exit(f"{args.secrets} has no secret for {args.client_id}")
    except OSError as error:
        sys.exit(f"no token: {error}")

    for line in sys.stdin:
        try:
            access, is_cached = cache.check(line.strip())
        except grpc.RpcError as error:
            print(f"no: {error.code().name}: {error.details()}", flush=True)
            continue
        if access.decision == DECISION_ALLOW:
            print(f"yes: {','.join(access.allowed_mask.paths)}{' (cached)' if is_cached else ''}", flush=True)
        else:
            print(f"no: {Reason.Name(access.reason)}", flush=True)
    cache.report()


if __name__ == "__main__":
    main()
