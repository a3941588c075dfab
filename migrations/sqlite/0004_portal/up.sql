-- A sign-in stands for a user or for a token.
CREATE TABLE sign_ins (
    digest BLOB NOT NULL PRIMARY KEY,
    user_pk TEXT,
    token_digest BLOB,
    proof TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sign_ins_by_user ON sign_ins (user_pk);

-- `counter` is a keyed digest of an email or of a network address.
CREATE TABLE sign_in_attempts (
    counter BLOB NOT NULL PRIMARY KEY,
    attempts BIGINT NOT NULL,
    ends_at BIGINT NOT NULL
);
