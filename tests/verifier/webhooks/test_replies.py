"""What users are shown of a receiver's refusals."""

import asyncio

from escd_verifier.webhooks.guard import Guard
from escd_verifier.webhooks.sender import Sender
from tests.support.receiver import Receiver


def test_only_a_short_plain_cause_from_slack_is_shown():
    sender = Sender(Guard())
    with Receiver() as receiver:
        for body, is_slack, shown in [
            (b"no_service\n", True, ": no_service"),
            (b"no_service", False, ""),
            (b'{"secret": 1}', True, ""),
            (b"word " * 17, True, ""),
            (b"\xff", True, ""),
        ]:
            receiver.replies = [(404, {}, body)]
            sending = sender.send(receiver.url, "whsec_abcd", "id", "{}", is_slack=is_slack)
            assert asyncio.run(sending).error == f"the receiver answered 404{shown}"
