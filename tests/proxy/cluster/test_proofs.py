import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.cluster.proofs import Rejected, check_request, is_reply_proved, prove_reply, prove_request

PROOF = prove_request(b"secret", "a", "b", "/v1/sync", b"body", now=1000)


def test_a_proof_names_its_sender_and_body():
    voucher = check_request(b"secret", PROOF, "b", "/v1/sync", now=1100)
    assert (voucher.sender, voucher.is_for(b"body"), voucher.is_for(b"other")) == ("a", True, False)


@pytest.mark.parametrize(
    ("secret", "receiver", "path", "now", "why"),
    [
        (b"other", "b", "/v1/sync", 1000, "wrong-secret"),
        (b"secret", "c", "/v1/sync", 1000, "wrong-name"),
        (b"secret", "b", "/v1/purges", 1000, "wrong-name"),
        (b"secret", "b", "/v1/sync", 2000, "wrong-clock"),
    ],
)
def test_a_proof_serves_nothing_else(secret, receiver, path, now, why):
    with pytest.raises(Rejected, match=why):
        check_request(secret, PROOF, receiver, path, now)


@given(st.text(st.characters(max_codepoint=255)))
def test_any_other_header_is_rejected(text):
    with pytest.raises(Rejected):
        check_request(b"secret", text, "b", "/v1/sync", 1000)


def test_a_reply_cannot_answer_a_second_request():
    reply = prove_reply(b"secret", PROOF, b"news")
    again = prove_request(b"secret", "a", "b", "/v1/sync", b"body", now=1000)
    assert is_reply_proved(b"secret", PROOF, b"news", reply)
    assert not is_reply_proved(b"secret", again, b"news", reply)
