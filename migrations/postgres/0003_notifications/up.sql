-- `owner` is a token's folded name, or 'admin'.
CREATE TABLE webhooks (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    owner TEXT COLLATE "C" NOT NULL,
    url_sealed BYTEA NOT NULL,
    resource TEXT NOT NULL,
    client_state_sealed BYTEA,
    secret_sealed BYTEA NOT NULL,
    expires_at BIGINT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE event_subscriptions (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    owner TEXT COLLATE "C" NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT COLLATE "C" NOT NULL,
    subject TEXT NOT NULL,
    subject_pk TEXT COLLATE "C" NOT NULL,
    active BOOLEAN NOT NULL,
    specifications TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX event_subscriptions_by_name ON event_subscriptions (owner, name_folded);

CREATE TABLE push_targets (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    url_sealed BYTEA NOT NULL,
    secret_sealed BYTEA NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE subject_types (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    fields TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

-- The last change that each webhook has had, and the one that all event subscriptions have.
CREATE TABLE cursors (
    reader TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    seq BIGINT NOT NULL
);

CREATE TABLE notifications (
    id BIGSERIAL NOT NULL PRIMARY KEY,
    owner TEXT COLLATE "C" NOT NULL,
    subject TEXT NOT NULL,
    subscription_name TEXT NOT NULL,
    push_status TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    idempotency_key TEXT,
    content TEXT NOT NULL,
    delivery TEXT COLLATE "C"
);
CREATE INDEX notifications_by_owner ON notifications (owner, created_at, id);
CREATE INDEX notifications_by_delivery ON notifications (delivery) WHERE delivery IS NOT NULL;
CREATE INDEX notifications_waiting ON notifications (owner, id)
    WHERE push_status = 'PENDING' AND delivery IS NULL;

CREATE TABLE published_keys (
    subject_pk TEXT COLLATE "C" NOT NULL,
    idempotency_key TEXT COLLATE "C" NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (subject_pk, idempotency_key)
);

-- `next_at` is null once a delivery has ended. While `lease` is set, it is when the lease runs out.
CREATE TABLE deliveries (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    owner TEXT COLLATE "C" NOT NULL,
    kind TEXT COLLATE "C" NOT NULL,
    channel TEXT COLLATE "C" NOT NULL,
    url TEXT NOT NULL,
    state TEXT COLLATE "C" NOT NULL,
    created_at BIGINT NOT NULL,
    next_at BIGINT,
    lease BIGINT,
    failures BIGINT NOT NULL,
    resent BOOLEAN NOT NULL,
    attempts TEXT NOT NULL,
    message_sealed BYTEA NOT NULL
);
CREATE INDEX deliveries_pending ON deliveries (next_at) WHERE next_at IS NOT NULL;
