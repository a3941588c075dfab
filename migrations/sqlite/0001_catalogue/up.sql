-- `pk` is the id in folded letter case. Columns ending in `_folded` exist for filters and ordering.
-- Times are microseconds since 1970, in UTC. `version` is the number of the change that wrote the row.

CREATE TABLE installation (
    id INTEGER NOT NULL PRIMARY KEY,
    sealed_data_keys BLOB NOT NULL,
    key_storage TEXT NOT NULL
);

CREATE TABLE change_counter (
    id INTEGER NOT NULL PRIMARY KEY,
    last_seq BIGINT NOT NULL
);
INSERT INTO change_counter VALUES (1, 0);

CREATE TABLE changes (
    seq INTEGER NOT NULL PRIMARY KEY,
    made_at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    actor_folded TEXT NOT NULL,
    action TEXT NOT NULL,
    kind TEXT NOT NULL,
    resource TEXT NOT NULL,
    resource_folded TEXT NOT NULL,
    entity_pk TEXT NOT NULL,
    private_to TEXT,
    reason TEXT,
    fields_before TEXT,
    fields_after TEXT
);
CREATE INDEX changes_by_resource ON changes (resource_folded, seq);

CREATE TABLE users (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    first_name TEXT NOT NULL,
    first_name_folded TEXT NOT NULL,
    last_name TEXT NOT NULL,
    last_name_folded TEXT NOT NULL,
    email TEXT NOT NULL,
    email_folded TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL,
    registered_at BIGINT NOT NULL,
    note TEXT,
    note_folded TEXT,
    password_hash TEXT,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE products (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT NOT NULL UNIQUE,
    description TEXT,
    description_folded TEXT,
    terms TEXT,
    terms_folded TEXT,
    subscription_required BOOLEAN NOT NULL,
    approval_required BOOLEAN NOT NULL,
    subscriptions_limit BIGINT,
    state TEXT NOT NULL,
    subscription_period TEXT,
    notification_period TEXT,
    rotation_period TEXT,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE apis (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT NOT NULL UNIQUE,
    description TEXT,
    description_folded TEXT,
    service_url_sealed BLOB,
    service_url_folded TEXT, -- without its credentials
    path TEXT NOT NULL,
    path_folded TEXT NOT NULL,
    route TEXT NOT NULL UNIQUE,
    protocols TEXT NOT NULL,
    subscription_required BOOLEAN NOT NULL,
    key_header TEXT NOT NULL,
    key_query TEXT NOT NULL,
    forward_key BOOLEAN NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE product_apis (
    pk TEXT NOT NULL PRIMARY KEY,
    product_id TEXT NOT NULL,
    product_pk TEXT NOT NULL REFERENCES products (pk),
    api_id TEXT NOT NULL,
    api_pk TEXT NOT NULL REFERENCES apis (pk),
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE INDEX product_apis_by_product ON product_apis (product_pk);
CREATE INDEX product_apis_by_api ON product_apis (api_pk);

CREATE TABLE operations (
    pk TEXT NOT NULL PRIMARY KEY,
    api_id TEXT NOT NULL,
    api_pk TEXT NOT NULL REFERENCES apis (pk),
    id TEXT NOT NULL,
    id_folded TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT NOT NULL,
    method TEXT NOT NULL,
    url_template TEXT NOT NULL,
    url_template_folded TEXT NOT NULL,
    signature TEXT NOT NULL, -- a digest of the method and the template's shape
    description TEXT,
    description_folded TEXT,
    documentation TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX operations_by_signature ON operations (api_pk, signature);

CREATE TABLE policies (
    pk TEXT NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL,
    text_sealed BLOB NOT NULL,
    format TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE named_values (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT NOT NULL UNIQUE,
    value_sealed BLOB NOT NULL,
    value_folded TEXT, -- null for a secret
    secret BOOLEAN NOT NULL,
    tags TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE subscriptions (
    serial INTEGER NOT NULL PRIMARY KEY,
    pk TEXT NOT NULL UNIQUE,
    id TEXT NOT NULL,
    user_id TEXT,
    user_pk TEXT REFERENCES users (pk),
    scope TEXT NOT NULL,
    scope_folded TEXT NOT NULL,
    product_pk TEXT REFERENCES products (pk),
    api_pk TEXT REFERENCES apis (pk),
    name TEXT,
    name_folded TEXT,
    state TEXT NOT NULL,
    state_comment TEXT,
    state_comment_folded TEXT,
    allow_tracing BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    started_at BIGINT,
    expires_at BIGINT,
    ended_at BIGINT,
    ended_barred BOOLEAN NOT NULL,
    notify_at BIGINT,
    expiry_announced BOOLEAN NOT NULL,
    primary_sealed BLOB,
    primary_digest BLOB NOT NULL UNIQUE,
    primary_created_at BIGINT NOT NULL,
    primary_used_at BIGINT,
    primary_grace_digest BLOB,
    primary_grace_ends_at BIGINT,
    secondary_sealed BLOB,
    secondary_digest BLOB NOT NULL UNIQUE,
    secondary_created_at BIGINT NOT NULL,
    secondary_used_at BIGINT,
    secondary_grace_digest BLOB,
    secondary_grace_ends_at BIGINT,
    rotation_period TEXT,
    rotation_inherited BOOLEAN NOT NULL,
    rotates_at BIGINT,
    timer_at BIGINT,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE INDEX subscriptions_by_user ON subscriptions (user_pk, pk);
CREATE INDEX subscriptions_by_product ON subscriptions (product_pk, pk);
CREATE INDEX subscriptions_by_state ON subscriptions (state, pk);
CREATE INDEX subscriptions_by_api ON subscriptions (api_pk) WHERE api_pk IS NOT NULL;
CREATE INDEX subscriptions_by_timer ON subscriptions (timer_at) WHERE timer_at IS NOT NULL;
CREATE INDEX subscriptions_by_primary_grace ON subscriptions (primary_grace_digest)
    WHERE primary_grace_digest IS NOT NULL;
CREATE INDEX subscriptions_by_secondary_grace ON subscriptions (secondary_grace_digest)
    WHERE secondary_grace_digest IS NOT NULL;

CREATE TABLE tokens (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    role TEXT NOT NULL,
    user_id TEXT,
    user_pk TEXT REFERENCES users (pk),
    digest BLOB NOT NULL UNIQUE,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE INDEX tokens_by_user ON tokens (user_pk);
