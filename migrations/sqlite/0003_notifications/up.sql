-- `owner` is a token's folded name, or 'admin'.
CREATE TABLE webhooks (
    pk TEXT NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL,
    url_sealed BLOB NOT NULL,
    resource TEXT NOT NULL,
    client_state_sealed BLOB,
    secret_sealed BLOB NOT NULL,
    expires_at BIGINT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE event_subscriptions (
    pk TEXT NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT NOT NULL,
    subject TEXT NOT NULL,
    subject_pk TEXT NOT NULL,
    active BOOLEAN NOT NULL,
    specifications TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX event_subscriptions_by_name ON event_subscriptions (owner, name_folded);

CREATE TABLE push_targets (
    pk TEXT NOT NULL PRIMARY KEY,
    url_sealed BLOB NOT NULL,
    secret_sealed BLOB NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE subject_types (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    fields TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

-- The last change that each webhook has had, and the one that all event subscriptions have.
CREATE TABLE cursors (
    reader TEXT NOT NULL PRIMARY KEY,
    seq BIGINT NOT NULL
);

CREATE TABLE notifications (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    owner TEXT NOT NULL,
    subject TEXT NOT NULL,
    subscription_name TEXT NOT NULL,
    push_status TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    idempotency_key TEXT,
    content TEXT NOT NULL,
    delivery TEXT
);
CREATE INDEX notifications_by_owner ON notifications (owner, created_at, id);
CREATE INDEX notifications_by_delivery ON notifications (delivery) WHERE delivery IS NOT NULL;
CREATE INDEX notifications_waiting ON notifications (owner, id)
    WHERE push_status = 'PENDING' AND delivery IS NULL;

CREATE TABLE published_keys (
    subject_pk TEXT NOT NULL,
    idempotency_key TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (subject_pk, idempotency_key)
) WITHOUT ROWID;

-- `next_at` is null once a delivery has ended. While `lease` is set, it is when the lease runs out.
CREATE TABLE deliveries (
    pk TEXT NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL,
    kind TEXT NOT NULL,
    channel TEXT NOT NULL,
    url TEXT NOT NULL,
    state TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    next_at BIGINT,
    lease BIGINT,
    failures BIGINT NOT NULL,
    resent BOOLEAN NOT NULL,
    attempts TEXT NOT NULL,
    message_sealed BLOB NOT NULL
);
CREATE INDEX deliveries_pending ON deliveries (next_at) WHERE next_at IS NOT NULL;
