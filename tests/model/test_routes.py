import base64
import string

import pytest

from benchmarks.harness import seeded
from tests.support import assert_share_at_least
from timingkit.model.routes import route_name

ALPHANUMERIC = string.ascii_letters + string.digits
WORDS = """
    sendMessage getUserProfileByEmailAddress v1beta1 oauth2 my-first-blog-post-2024 ListObjectsV2 .well-known
    openid-configuration persistentvolumeclaims horizontalpodautoscalers customresourcedefinitions _msearch sha256sum
    rbac.authorization.k8s.io google.pubsub.v1.Publisher jquery-3.7.1.min.js ec2-instances 2fa-settings phpmyadmin
    PutBucketCORSConfiguration password_reset_confirm internationalization en-US favicon.ico user_id wp-admin graphql
    models:batchEmbedContents chat.postMessage %E5%90%8D%E5%89%8D2 strengths x509-certificates h264 api-keys postgresql
    validatingwebhookconfigurations sitemap.xml robots.txt healthz @me k8s-clusters getS3BucketACL xmlrpc.php
""".split()  # noqa: SIM905


def drawn(alphabet, length):
    return lambda rng: "".join(rng.choice(list(alphabet), length))


TOKENS = {
    "24 letters and digits": drawn(ALPHANUMERIC, 24),
    "16 letters and digits": drawn(ALPHANUMERIC, 16),
    "24 letters": drawn(string.ascii_letters, 24),
    "20 small letters and digits": drawn(string.ascii_lowercase + string.digits, 20),
    "32 small letters": drawn(string.ascii_lowercase, 32),
    "base 32": lambda rng: base64.b32encode(rng.bytes(15)).decode(),
    "URL-safe": lambda rng: base64.urlsafe_b64encode(rng.bytes(16)).decode().rstrip("="),
    "prefixed": lambda rng: f"sk_live_{drawn(ALPHANUMERIC, 24)(rng)}",
    "a bot's": lambda rng: f"bot123456:{drawn(ALPHANUMERIC, 35)(rng)}",
    "Django's": lambda rng: f"cz1k2p-{rng.bytes(16).hex()}",
    "a file's": lambda rng: f"{drawn(ALPHANUMERIC, 22)(rng)}.ics",
}


@pytest.mark.parametrize("kind", TOKENS)
def test_random_tokens_collapse(kind):
    rng = seeded("tokens", kind)
    assert_share_at_least(["{id}" in route_name("GET", f"/a/{TOKENS[kind](rng)}/b") for _ in range(2000)], 0.995)


@pytest.mark.parametrize(
    "path",
    [
        "/users/ann@example.org",
        "/users/ann%40example.org",
        "/reset/Ab3xK9q",
        "/p/+14155550123",
        "/k/AKIAIOSFODNN7EXAMPLE",
        "/go/https%3A%2F%2Fbob%3Apass%40h",
        "/a%3Fcode=word",
        "/a&api_key=word",
        "/eyJhbGciOiJI",
    ],
)
def test_addresses_and_introduced_tokens_collapse(path):
    assert route_name("GET", path).endswith("/{id}")


def test_words_are_kept():
    paths = [f"/{before}/{word}" for word in WORDS for before in ("api", "keys")]
    assert [path for path in paths if route_name("GET", path) != f"GET {path}"] == []
