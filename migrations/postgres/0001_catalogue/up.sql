-- `pk` is the id in folded letter case. Columns ending in `_folded` exist for filters and ordering.
-- Times are microseconds since 1970, in UTC. `version` is the number of the change that wrote the row.

CREATE TABLE installation (
    id INTEGER NOT NULL PRIMARY KEY,
    sealed_data_keys BYTEA NOT NULL,
    key_storage TEXT NOT NULL
);

CREATE TABLE change_counter (
    id INTEGER NOT NULL PRIMARY KEY,
    last_seq BIGINT NOT NULL
);
INSERT INTO change_counter VALUES (1, 0);

CREATE TABLE changes (
    seq BIGINT NOT NULL PRIMARY KEY,
    made_at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    actor_folded TEXT COLLATE "C" NOT NULL,
    action TEXT COLLATE "C" NOT NULL,
    kind TEXT COLLATE "C" NOT NULL,
    resource TEXT NOT NULL,
    resource_folded TEXT COLLATE "C" NOT NULL,
    entity_pk TEXT COLLATE "C" NOT NULL,
    private_to TEXT COLLATE "C",
    reason TEXT,
    fields_before TEXT,
    fields_after TEXT
);
CREATE INDEX changes_by_resource ON changes (resource_folded, seq);

CREATE TABLE users (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    first_name TEXT NOT NULL,
    first_name_folded TEXT COLLATE "C" NOT NULL,
    last_name TEXT NOT NULL,
    last_name_folded TEXT COLLATE "C" NOT NULL,
    email TEXT NOT NULL,
    email_folded TEXT COLLATE "C" NOT NULL UNIQUE,
    state TEXT COLLATE "C" NOT NULL,
    registered_at BIGINT NOT NULL,
    note TEXT,
    note_folded TEXT COLLATE "C",
    password_hash TEXT,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE products (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT COLLATE "C" NOT NULL UNIQUE,
    description TEXT,
    description_folded TEXT COLLATE "C",
    terms TEXT,
    terms_folded TEXT COLLATE "C",
    subscription_required BOOLEAN NOT NULL,
    approval_required BOOLEAN NOT NULL,
    subscriptions_limit BIGINT,
    state TEXT COLLATE "C" NOT NULL,
    subscription_period TEXT COLLATE "C",
    notification_period TEXT COLLATE "C",
    rotation_period TEXT COLLATE "C",
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE apis (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT COLLATE "C" NOT NULL UNIQUE,
    description TEXT,
    description_folded TEXT COLLATE "C",
    service_url_sealed BYTEA,
    service_url_folded TEXT COLLATE "C", -- without its credentials
    path TEXT NOT NULL,
    path_folded TEXT COLLATE "C" NOT NULL,
    route TEXT COLLATE "C" NOT NULL UNIQUE,
    protocols TEXT NOT NULL,
    subscription_required BOOLEAN NOT NULL,
    key_header TEXT NOT NULL,
    key_query TEXT NOT NULL,
    forward_key BOOLEAN NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE product_apis (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    product_id TEXT NOT NULL,
    product_pk TEXT COLLATE "C" NOT NULL REFERENCES products (pk),
    api_id TEXT NOT NULL,
    api_pk TEXT COLLATE "C" NOT NULL REFERENCES apis (pk),
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE INDEX product_apis_by_product ON product_apis (product_pk);
CREATE INDEX product_apis_by_api ON product_apis (api_pk);

CREATE TABLE operations (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    api_id TEXT NOT NULL,
    api_pk TEXT COLLATE "C" NOT NULL REFERENCES apis (pk),
    id TEXT NOT NULL,
    id_folded TEXT COLLATE "C" NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT COLLATE "C" NOT NULL,
    method TEXT COLLATE "C" NOT NULL,
    url_template TEXT NOT NULL,
    url_template_folded TEXT COLLATE "C" NOT NULL,
    signature TEXT COLLATE "C" NOT NULL, -- a digest of the method and the template's shape
    description TEXT,
    description_folded TEXT COLLATE "C",
    documentation TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX operations_by_signature ON operations (api_pk, signature);

CREATE TABLE policies (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL,
    text_sealed BYTEA NOT NULL,
    format TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE named_values (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT COLLATE "C" NOT NULL UNIQUE,
    value_sealed BYTEA NOT NULL,
    value_folded TEXT COLLATE "C", -- null for a secret
    secret BOOLEAN NOT NULL,
    tags TEXT NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE subscriptions (
    serial BIGINT NOT NULL PRIMARY KEY,
    pk TEXT COLLATE "C" NOT NULL UNIQUE,
    id TEXT NOT NULL,
    user_id TEXT,
    user_pk TEXT COLLATE "C" REFERENCES users (pk),
    scope TEXT NOT NULL,
    scope_folded TEXT COLLATE "C" NOT NULL,
    product_pk TEXT COLLATE "C" REFERENCES products (pk),
    api_pk TEXT COLLATE "C" REFERENCES apis (pk),
    name TEXT,
    name_folded TEXT COLLATE "C",
    state TEXT COLLATE "C" NOT NULL,
    state_comment TEXT,
    state_comment_folded TEXT COLLATE "C",
    allow_tracing BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    started_at BIGINT,
    expires_at BIGINT,
    ended_at BIGINT,
    ended_barred BOOLEAN NOT NULL,
    notify_at BIGINT,
    expiry_announced BOOLEAN NOT NULL,
    primary_sealed BYTEA,
    primary_digest BYTEA NOT NULL UNIQUE,
    primary_created_at BIGINT NOT NULL,
    primary_used_at BIGINT,
    primary_grace_digest BYTEA,
    primary_grace_ends_at BIGINT,
    secondary_sealed BYTEA,
    secondary_digest BYTEA NOT NULL UNIQUE,
    secondary_created_at BIGINT NOT NULL,
    secondary_used_at BIGINT,
    secondary_grace_digest BYTEA,
    secondary_grace_ends_at BIGINT,
    rotation_period TEXT COLLATE "C",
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
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    role TEXT COLLATE "C" NOT NULL,
    user_id TEXT,
    user_pk TEXT COLLATE "C" REFERENCES users (pk),
    digest BYTEA NOT NULL UNIQUE,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
CREATE INDEX tokens_by_user ON tokens (user_pk);
