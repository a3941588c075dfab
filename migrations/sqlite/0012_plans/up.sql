-- A subscription's own rate limits and quota, as JSON.
ALTER TABLE subscriptions ADD COLUMN limits TEXT;

-- Its quotas count only the calls since then.
ALTER TABLE subscriptions ADD COLUMN quota_reset_at BIGINT;

-- The top-ups that came with an Idempotency-Key, by that key's digest.
CREATE TABLE top_ups (
    serial BIGINT NOT NULL,
    key_hash BLOB NOT NULL,
    calls BIGINT NOT NULL,
    PRIMARY KEY (serial, key_hash)
);
