-- `calls` counts those reserved by the nodes, spent or not.
CREATE TABLE quota_counters (
    id BYTEA NOT NULL PRIMARY KEY,
    window_start BIGINT NOT NULL,
    window_end BIGINT NOT NULL,
    calls BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    announced_percent BIGINT NOT NULL
);

-- Batches that the nodes have stored and nobody has yet added to the tables they are meant for.
CREATE TABLE journal (
    id BIGSERIAL NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    written_at BIGINT NOT NULL,
    batch BYTEA NOT NULL
);

-- An absent id is the empty string. `span` is the bucket's length.
CREATE TABLE usage (
    bucket BIGINT NOT NULL,
    span BIGINT NOT NULL,
    subscription_pk TEXT COLLATE "C" NOT NULL,
    user_pk TEXT COLLATE "C" NOT NULL,
    product_pk TEXT COLLATE "C" NOT NULL,
    api_pk TEXT COLLATE "C" NOT NULL,
    operation_pk TEXT COLLATE "C" NOT NULL,
    success BIGINT NOT NULL,
    blocked BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    other BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    api_time BIGINT NOT NULL,
    api_time_min BIGINT NOT NULL,
    api_time_max BIGINT NOT NULL,
    forwarded BIGINT NOT NULL,
    service_time BIGINT NOT NULL,
    service_time_min BIGINT NOT NULL,
    service_time_max BIGINT NOT NULL,
    PRIMARY KEY (span, bucket, subscription_pk, user_pk, product_pk, api_pk, operation_pk)
);
